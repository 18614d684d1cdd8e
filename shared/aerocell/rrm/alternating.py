"""The paper's alternating optimisation, for any pairing of an association and a power rule."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.radio import Coupling, Uplink
from aerocell.radio.approx.evaluation import evaluate, is_local
from aerocell.radio.receivers.local import LinkMoments
from aerocell.radio.receivers.uplink import Combining
from aerocell.rrm.problem import Decision, Problem

_LEAST_GAIN = 1e-3  # bit/s/Hz; the paper's epsilon


class Snapshot:
    """The radio model at one set of powers. It runs the kernel only for links that it lacks."""

    def __init__(self, uplink: Uplink, power_mw: FloatArray) -> None:
        self.power_mw = power_mw
        self._uplink = uplink
        self._last: tuple[BoolArray, LinkMoments] | None = None

    def moments(self, links: BoolArray) -> LinkMoments:
        """Moments that cover at least these links, [uav, oru]."""
        if self._last is None or np.any(links & ~self._last[0]):
            self._last = links.copy(), self._uplink.moments(self.power_mw, links)
        return self._last[1]

    def coupling(self, serving: BoolArray, combining: Combining = "sqrt_gain") -> Coupling:
        if is_local(combining):
            return self.moments(serving).coupling(serving, combining)
        compact = evaluate(self._uplink, self.power_mw, serving, combining, rank=False).coupling()
        return Coupling(compact.interference.astype(float), compact.noise)

    def sinr(self, serving: BoolArray, combining: Combining = "sqrt_gain") -> FloatArray:
        """Linear SINR, [uav], under an association, [uav, oru]."""
        return self.coupling(serving, combining).sinr(self.power_mw)


AssociationRule: TypeAlias = Callable[[Problem, Snapshot], BoolArray]
"""Returns the serving links, [uav, oru]: at least one a UAV, and at most tau_p an O-RU."""

PowerRule: TypeAlias = Callable[[Coupling, FloatArray, FloatArray], FloatArray]
"""Takes the coupling, the limits in mW and the floors as linear SINR. Returns mW, [uav].

A rule with a parameter `out_of_time` is given the problem's."""


@dataclass(frozen=True)
class Alternating:
    """A scheme that associates at fixed powers, then sets powers for that association.

    The combiners depend on the powers, so each round is judged with the combiners of its own
    result. The least SE need not rise from round to round, and the best round is returned.

    Attributes:
        power: None keeps every UAV at full power.
        rounds: the most rounds; it stops earlier when the least SE no longer rises.
    """

    associate: AssociationRule
    power: PowerRule | None = None
    rounds: int = 1
    combining: Combining = "sqrt_gain"

    def __call__(self, problem: Problem) -> Decision:
        demands, pilot, power = problem.demands, problem.drawn_pilot, self.power
        if power is not None and "out_of_time" in inspect.signature(power).parameters:
            power = partial(power, out_of_time=problem.out_of_time)  # type: ignore[call-arg]
        uplink = problem.uplink(pilot)
        snapshot = Snapshot(uplink, demands.p_max_mw)
        rounds: list[Decision] = []
        while len(rounds) < self.rounds:
            serving = self.associate(problem, snapshot)
            if power is not None:
                coupling = snapshot.coupling(serving, self.combining)
                snapshot = Snapshot(uplink, power(coupling, demands.p_max_mw, problem.floor_sinr))
            se = problem.radio.spectral_efficiency(snapshot.sinr(serving, self.combining))
            admitted = np.ones(len(pilot), np.bool_)
            rounds.append(Decision(serving, snapshot.power_mw, pilot, self.combining, se, admitted))
            stalled = len(rounds) > 1 and se.min() - rounds[-2].se.min() < _LEAST_GAIN
            if stalled or problem.out_of_time():
                break
        best = max(rounds, key=lambda d: (bool(np.all(d.se >= demands.se_min)), d.se.min()))
        return replace(best, iterations=len(rounds))
