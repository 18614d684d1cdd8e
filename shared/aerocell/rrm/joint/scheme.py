"""One round improves the links, runs the kernel once, and balances the powers. A decision from
nothing takes a few rounds; a decision in the loop continues from the last and takes one."""

from dataclasses import dataclass, replace

import numpy as np

from aerocell.radio import Coupling, Csi
from aerocell.radio.arrays import BoolArray, FloatArray, IntArray, from_db, to_db
from aerocell.radio.links import LOS_SIGMA_DB
from aerocell.radio.sinr import Combining, LinkMoments
from aerocell.rrm.association import keep_best_link, link_the_unserved, strongest_with_room
from aerocell.rrm.joint import admission, feedback, search
from aerocell.rrm.joint.links import reassign, rough_scores
from aerocell.rrm.joint.pilots import choose_pilots
from aerocell.rrm.power import Balance, max_min_margin
from aerocell.rrm.problem import (
    COARSE,
    FINE,
    Belief,
    Decision,
    Effort,
    Memory,
    Observation,
    Problem,
)

_MOST_ROUNDS = 12
_LEAST_LINK_GAIN = 0.02
# A margin beyond this grows by one deviation only. Wider ones would shed more UAVs than they save.
_FULL_CAUTION_DB = 1.0


@dataclass(frozen=True)
class _Plan:
    """A valid decision in the making. See `Memory` for `scores` and `debt`."""

    serving: BoolArray
    power_mw: FloatArray
    pilot: IntArray
    scores: FloatArray
    debt: FloatArray
    spare: float
    sinr: FloatArray | None = None
    belief: Belief | None = None

    @property
    def admitted(self) -> BoolArray:
        return np.asarray(self.debt == 0)


@dataclass(frozen=True)
class Joint:
    """Chooses association, pilots, weights and powers together. The fields are its ingredients.

    Attributes:
        rounds: coarse rounds from nothing, before the final fine one. Overload takes more.
        caution: each UAV's SINR is planned for this many standard deviations under its estimate.
        hysteresis: in the loop, a link is replaced only by one that is worth this share more.
    """

    combining: Combining = "lsfd"
    rounds: int = 2
    choose_pilots: bool = True
    search_small: bool = True
    use_measurements: bool = True
    caution: float = 3.0
    hysteresis: float = 0.25

    def __call__(self, problem: Problem) -> Decision:
        if self.caution and problem.csi.std_db.any():
            problem = replace(problem, csi=_mean_gains(problem.csi))
        observed = problem.observed
        if observed is not None and observed.is_informative:
            plan, rounds = self._continue(problem, observed), 1
        else:
            plan, rounds = self._from_nothing(problem)
        assert plan.sinr is not None and plan.belief is not None
        return Decision(
            plan.serving,
            plan.power_mw,
            plan.pilot,
            self.combining,
            problem.radio.spectral_efficiency(plan.sinr),
            plan.admitted,
            rounds,
            Memory(to_db(plan.sinr), plan.belief, plan.scores, plan.debt, plan.spare),
        )

    def _from_nothing(self, problem: Problem) -> tuple[_Plan, int]:
        gain, p_max = problem.channel.gain, problem.demands.p_max_mw
        orus, uavs = gain.shape
        # Every UAV equally loud, but no tenth of the fleet sets the level.
        reach = gain.sum(axis=0, dtype=np.float64)
        power = np.minimum(np.sort(p_max * reach)[uavs // 10] / reach, p_max)
        scores = rough_scores(gain, power, problem.radio.antennas)
        pilot = self._pilots(problem, np.ones(uavs, np.bool_))
        serving = np.zeros((uavs, orus), np.bool_)
        strongest_with_room(scores.T, serving, problem.radio.tau_p)
        plan = _Plan(serving, power, pilot, scores, np.zeros(uavs), 0.0)

        plans: list[_Plan] = []
        while not plans or not problem.out_of_time():
            wanted = self._wanted(problem, plan)
            settled = len(plans) >= self.rounds and np.array_equal(wanted, plan.admitted)
            if settled or len(plans) == _MOST_ROUNDS - 1:
                best = max(plans, key=lambda p: _merit(problem, p))
                return self._finish(problem, best), len(plans) + 1
            plan = self._round(problem, plan, wanted, COARSE, _LEAST_LINK_GAIN)
            plans.append(plan)
        return max(plans, key=lambda p: _merit(problem, p)), len(plans)

    def _finish(self, problem: Problem, plan: _Plan) -> _Plan:
        """The last round, which sets the powers on an accurate model."""
        if (
            not self.search_small
            or plan.serving.size > search.MOST_LINKS
            or not plan.admitted.all()
        ):
            wanted = plan.admitted if plan.admitted.any() else ~plan.admitted
            return self._round(problem, plan, wanted, FINE, _LEAST_LINK_GAIN)
        for _ in range(2):
            plan = replace(plan, serving=self._search(problem, plan))
            plan = self._round(problem, plan, plan.admitted, FINE, np.inf)
        return plan

    def _search(self, problem: Problem, plan: _Plan) -> BoolArray:
        p_max, floor_sinr = problem.demands.p_max_mw, problem.floor_sinr
        moments = problem.uplink(plan.pilot).moments(plan.power_mw, np.ones_like(plan.serving))

        def headroom(serving: BoolArray) -> float:
            coupling = moments.coupling(serving, self.combining)
            return max_min_margin(coupling, p_max, floor_sinr, tolerance=1e-3).headroom

        return search.best_nearby(plan.serving, headroom, problem.out_of_time)

    def _continue(self, problem: Problem, observed: Observation) -> _Plan:
        memory = observed.memory or Memory.blank(*observed.serving.shape)
        serving, power = observed.serving, observed.power_mw
        linked, new = np.asarray(serving.any(axis=1)), np.isnan(memory.sinr_db)
        if not linked.all():
            power = np.where(linked, power, admission.typical_power(problem, power, linked))
            serving = link_the_unserved(serving, problem.channel.gain.T, problem.radio.tau_p)
        scores = memory.scores
        if new.any():
            rough = rough_scores(problem.channel.gain, power, problem.radio.antennas)
            scores = np.where(new, rough, scores)
        pilot = self._pilots(problem, new)
        plan = _Plan(serving, power, pilot, scores, admission.aged(memory.debt), memory.spare)
        wanted = self._wanted(problem, plan)
        return self._round(problem, plan, wanted, COARSE, self.hysteresis, observed)

    def _pilots(self, problem: Problem, movable: BoolArray) -> IntArray:
        return choose_pilots(problem, movable) if self.choose_pilots else problem.drawn_pilot

    def _wanted(self, problem: Problem, plan: _Plan) -> BoolArray:
        if problem.when_infeasible == "max_min" or plan.admitted.all() or not plan.admitted.any():
            return np.ones(len(plan.debt), np.bool_)
        return plan.admitted | admission.candidates(problem, plan.debt, plan.spare)

    def _round(
        self,
        problem: Problem,
        plan: _Plan,
        wanted: BoolArray,
        effort: Effort,
        least_gain: float,
        observed: Observation | None = None,
    ) -> _Plan:
        power, scores = plan.power_mw, plan.scores
        entering = wanted & ~plan.admitted
        if entering.any() and plan.admitted.any():
            power = np.where(
                entering, admission.typical_power(problem, power, plan.admitted), power
            )
            rough = rough_scores(problem.channel.gain, power, problem.radio.antennas)
            scores = np.where(entering, rough, scores)
        serving = _improved_links(problem, plan.serving, scores, wanted, least_gain)

        computed = serving | observed.serving if observed else serving
        moments = problem.uplink(plan.pilot, effort).moments(power, computed, rank=effort != FINE)
        scores = moments.solo_sinr if effort != FINE else scores
        belief = self._belief(problem, moments, serving, observed)
        # Planning for a lower SINR is the same as planning for more interference and noise.
        std_db = np.sqrt(belief.variance_db2)
        margin_db = np.minimum(self.caution * std_db, _FULL_CAUTION_DB + std_db)
        handicap = from_db(margin_db - belief.bias_db)

        coupling = moments.coupling(serving, self.combining, handicap)
        balance, debt = _admit(problem, coupling, power, wanted, plan.debt, effort)
        if np.any(wanted & (debt > 0)) and not debt.all():
            # Hand the slots of those that left to the links that they had displaced.
            known = np.where(computed.T, moments.solo_sinr, np.float32(0))
            serving = _improved_links(problem, serving, known, debt == 0, np.inf)
            coupling = moments.coupling(serving, self.combining, handicap)
            balance, debt = _admit(problem, coupling, balance.power_mw, debt == 0, debt, effort)

        sinr = coupling.sinr(balance.power_mw) * handicap * from_db(belief.bias_db)
        if debt.all():
            debt = np.where(sinr >= problem.floor_sinr, 0.0, debt)
        spare = admission.spare_sinr(balance.headroom, problem.floor_sinr)
        return _Plan(serving, balance.power_mw, plan.pilot, scores, debt, spare, sinr, belief)

    def _belief(
        self,
        problem: Problem,
        moments: LinkMoments,
        serving: BoolArray,
        observed: Observation | None,
    ) -> Belief:
        before = observed.serving if observed else serving
        whole, changed = feedback.map_variance(
            serving, before, moments.solo_sinr, problem.csi.std_db
        )
        if observed is None or not self.use_measurements:
            return feedback.unmeasured(whole)
        model = moments.coupling(before, observed.combining).sinr(observed.power_mw)
        belief = feedback.update(observed, to_db(np.maximum(model, 1e-30)), whole)
        return belief._replace(variance_db2=belief.variance_db2 + changed)


def _mean_gains(csi: Csi) -> Csi:
    """An error that is even in dB raises the mean power: an uncertain link interferes more than its
    estimate says, and is more worth a try. Error beyond shadowing is blockage, which only cuts."""
    lift_db = np.log(10) / 20 * np.minimum(csi.std_db, LOS_SIGMA_DB) ** 2
    return replace(csi, gain_db=csi.gain_db + lift_db)


def _merit(problem: Problem, plan: _Plan) -> tuple[list[int], float]:
    """Plans compare by the UAVs that they admit, highest priority first, then by their margin."""
    return sorted(problem.demands.priority[plan.admitted].tolist(), reverse=True), plan.spare


def _improved_links(
    problem: Problem, serving: BoolArray, scores: FloatArray, wanted: BoolArray, least_gain: float
) -> BoolArray:
    if not wanted.all():
        serving = keep_best_link(serving, problem.channel.gain.T, ~wanted)
    return reassign(serving, scores, wanted, problem.radio.tau_p, least_gain)


def _admit(
    problem: Problem,
    coupling: Coupling,
    start_mw: FloatArray,
    wanted: BoolArray,
    debt: FloatArray,
    effort: Effort,
) -> tuple[Balance, FloatArray]:
    """Balance the wanted UAVs, shedding some if the policy asks for it. Returns the new debts."""
    p_max, floor_sinr = problem.demands.p_max_mw, problem.floor_sinr
    tolerance = 1e-6 if effort == FINE else 1e-3
    start_mw = admission.with_low_powers(problem, start_mw, wanted)
    balance = max_min_margin(coupling, p_max, floor_sinr, start_mw, wanted, tolerance)
    if balance.headroom >= 1 or problem.when_infeasible == "max_min":
        return balance, np.where(wanted, 0.0, debt)
    # Within a priority, a UAV on trial never displaces one that is admitted.
    rank = 2 * problem.demands.priority + (debt == 0)
    kept, cost = admission.shed(problem, coupling, balance.power_mw, wanted, rank)
    debt = np.where(wanted, np.where(cost > 0, np.minimum(cost + 2 * debt, 1), 0.0), debt)
    if debt.all():  # nobody is left to protect, so all get what they can
        return max_min_margin(coupling, p_max, floor_sinr, tolerance=tolerance), debt
    return max_min_margin(coupling, p_max, floor_sinr, kept.power_mw, debt == 0, tolerance), debt
