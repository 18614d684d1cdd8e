"""Step 1, for the network: lay a fall in SINR on the link or the O-RU that explains it.

A UAV whose SINR collapses by what its best link carried has lost that link. It keeps the link, to
hear it come back, but nothing counts on it. One UAV cannot tell a shadow from a failed O-RU. So an
O-RU is blamed only when the UAVs that share it fall together, or when O1 has missed it too.
Everyone then leaves it, and now and then one UAV gets a link to it as a probe.
"""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, to_db
from aerocell.rrm.joint.model import Comparison, MeanGains, Shares
from aerocell.rrm.joint.state import NONE, BiasFilter, OruHealth, Plan, State
from aerocell.rrm.problem import SURE_OF_FAILURE, Observation, subband_of

_DEAF = 1e9  # the noise rise that stands for an O-RU that is out: no step then has a use for it
_COLLAPSE_DB, _HANGS = 9.0, 0.5  # a fall that is no flicker, of a link that carried so much
_HEARD_DB = 2.5  # the least rise that tells of a lost link's return
_UNMEASURED_DB = 5.0  # the deviation of a first innovation
_DEEPEST_DB = 25.0  # a fall beyond it says no more
_FIT = 0.4  # the error of a link's share in dB, for each dB of it
_DEGREES = 4  # of Student's t: over a city, innovations have such tails
_WEIGHT = 0.5  # of SINRs as evidence, since neighbours' errors are not independent
_LOST_LINK = 4.0  # nats, for as long as it stays lost
_MEMORY = 0.8  # by then the bias has taken up the fall
_REVIVED = 8.0  # nats: a false return costs little, and is found again
_PROBE_PERIODS, _PROBED = 10, 2  # a probe lasts two periods, in case one control is lost
_SETTLING = 5  # periods
_LEAST_JUMP_DB = 1.0  # a link that would add less cannot be told from none
_OWN_LIMIT = 0.05  # a link's own fading limits it to about 13 dB


def told(health: OruHealth, observed: Observation | None) -> OruHealth:
    """With the newest evidence from elsewhere. Evidence that is withdrawn clears an O-RU."""
    if observed is None or observed.oru_doubt is None:
        return health
    is_withdrawn = (observed.oru_doubt == 0) & (health.told > 0)
    return _cleared(replace(health, told=observed.oru_doubt), is_withdrawn)


def _cleared(health: OruHealth, orus: BoolArray) -> OruHealth:
    return replace(health, seen=health.seen * ~orus, is_blamed=health.is_blamed & ~orus)


def deafened(health: OruHealth, noise_rise: FloatArray | None) -> FloatArray | None:
    """Noise rises, [oru], under which the O-RUs that are out hear nothing."""
    if not health.is_out.any():
        return noise_rise
    return np.where(health.is_out, _DEAF, 1.0 if noise_rise is None else noise_rise)


def vacated(plan: Plan, health: OruHealth) -> Plan:
    return replace(plan, serving=plan.serving & ~health.is_out) if health.is_out.any() else plan


def examine(
    state: State, observed: Observation, gains: MeanGains, shares: Shares, seen: Comparison
) -> tuple[State, Comparison]:
    """After one period's readings. Returns them with what is left for the bias to explain.

    Args:
        gains: under that period's true noise.
    """
    deviation_db = _deviation_db(state.bias, observed)
    state, seen = _heard_again(state, observed, gains, seen, deviation_db)
    health, trust, is_read = state.health, state.trust, np.isfinite(seen.reading_db)
    fall_db = np.maximum(seen.innovation_db, -_DEEPEST_DB)
    collapsed = fall_db < np.minimum(_without_db(shares.best_share) / 2, -_COLLAPSE_DB)
    if observed.overdue is not None and is_read.mean() >= 0.5:  # else it is the node that is mute
        collapsed |= observed.overdue & np.isnan(observed.sinr_db)
    collapsed &= (shares.best_share > _HANGS) & (trust.lost == NONE)
    lost = np.where(collapsed, shares.best_oru, trust.lost)

    uav, orus = shares.uav, len(health.seen)
    ratio = _explains(_without_db(shares.share), fall_db[uav], deviation_db[uav])
    now = np.bincount(shares.oru, ratio * (is_read & ~collapsed)[uav], orus)
    evidence = np.maximum(_MEMORY * health.seen + _WEIGHT * now, 0)
    evidence += _LOST_LINK * np.bincount(shares.best_oru[collapsed], minlength=orus)
    held = _LOST_LINK * np.bincount(lost[(lost != NONE) & ~collapsed], minlength=orus)
    is_sure = (evidence + held + health.told >= SURE_OF_FAILURE) & np.isfinite(health.told)
    health = replace(health, seen=evidence, is_blamed=health.is_blamed | is_sure)
    trust = replace(trust, lost=np.where(health.is_out[lost], NONE, lost))
    # What is left of a collapsed SINR is the first measurement of the UAV's other links.
    rest_db = np.clip(fall_db - _without_db(shares.best_share), -_UNMEASURED_DB, _UNMEASURED_DB)
    bias = replace(state.bias, bias_db=state.bias.bias_db + rest_db * (collapsed & is_read))
    return replace(state, bias=bias, health=health, trust=trust), _without(seen, collapsed)


def _heard_again(
    state: State,
    observed: Observation,
    gains: MeanGains,
    seen: Comparison,
    deviation_db: FloatArray,
) -> tuple[State, Comparison]:
    """What the links that were in force, but not counted on, have shown.

    The map may be far off on a UAV's other links, so only a step in its SINR can tell. A link to an
    O-RU that is out therefore counts as a probe only once the biases have settled without it.
    """
    health, lost = state.health, state.trust.lost
    idle = (health.idle + ~observed.serving.any(axis=0)) * health.is_out
    if not health.is_out.any() and np.all(lost == NONE):
        return replace(state, health=replace(health, idle=idle, revival=idle)), seen
    uncounted = observed.serving & state.barred
    uav = np.flatnonzero(uncounted.any(axis=1) | (lost != NONE))
    jump_db = _jump_db(gains, observed, observed.serving & ~uncounted, uav)
    rise_db, is_read = seen.innovation_db[uav, None], np.isfinite(seen.reading_db[uav, None])
    tried = uncounted[uav] & is_read & (jump_db > _LEAST_JUMP_DB)

    probed = tried & (idle >= _SETTLING)
    ratio = _explains(jump_db, np.minimum(rise_db, jump_db), deviation_db[uav, None])
    revival = np.clip(health.revival + np.sum(ratio * probed, axis=0), 0, _REVIVED) * health.is_out
    health = _cleared(replace(health, idle=idle, revival=revival), revival == _REVIVED)

    is_heard = tried & (rise_db > np.maximum(jump_db / 2, _HEARD_DB))
    is_over = (is_heard | (jump_db < _LEAST_JUMP_DB)) & (lost[uav, None] == np.arange(len(idle)))
    lost, innovation_db = lost.copy(), seen.innovation_db.copy()
    lost[uav[is_over.any(axis=1)]] = NONE
    innovation_db[uav] -= np.clip(rise_db[:, 0], 0, np.max(jump_db * (probed | is_over), axis=1))
    state = replace(state, health=health, trust=replace(state.trust, lost=lost))
    return state, seen._replace(innovation_db=innovation_db)


def with_probes(
    state: State, observed: Observation, gains: MeanGains, most_links: int
) -> BoolArray:
    """The plan's links, and to each O-RU whose turn it is the one that would be missed most."""
    health, serving = state.health, state.plan.serving
    has_turn = (state.plan.periods % _PROBE_PERIODS < _PROBED) & (health.idle >= _SETTLING)
    is_due = has_turn | (health.revival > _REVIVED / 2)  # and then it stays, for O1 to hear it too
    due = np.flatnonzero(health.is_out & np.isfinite(health.told) & is_due & ~serving.any(axis=0))
    if not len(due):
        return serving
    serving, everyone = serving.copy(), np.arange(len(serving))
    jump_db = _jump_db(gains, observed, serving, everyone)
    jump_db[(serving.sum(axis=1) >= most_links) | ~np.isfinite(observed.sinr_db)] = 0
    for l in due:
        if jump_db[k := jump_db[:, l].argmax(), l] > 0:
            serving[k, l], jump_db[k] = True, 0  # with two probes it could not tell which it heard
    return serving


def _jump_db(
    gains: MeanGains, observed: Observation, counted: BoolArray, uav: IntArray
) -> FloatArray:
    """About what each link would add to the SINR of these UAVs, [uav, oru]."""
    band, bands = subband_of(observed), observed.subbands
    heard = gains.heard(observed.power_mw, band, bands)[band[uav]] + 1 / (bands * gains.scale)
    own = gains.thermal.T[uav] * observed.power_mw[uav, None]
    worth = own / (heard - (1 - _OWN_LIMIT) * own)
    total = np.sum(worth * counted[uav], axis=1, keepdims=True)
    return np.minimum(to_db(1 + worth / (total + 1e-30)), _DEEPEST_DB)


def _without_db(share: FloatArray) -> FloatArray:
    return np.maximum(to_db(np.maximum(1 - share, 1e-30)), -_DEEPEST_DB)


def _deviation_db(bias: BiasFilter, observed: Observation) -> FloatArray:
    own_db2 = np.maximum(bias.unrest_db2, bias.prediction_error_db**2)
    return np.sqrt(observed.noise_db**2 + np.where(bias.is_measured, own_db2, _UNMEASURED_DB**2))


def _explains(
    change_db: FloatArray, innovation_db: FloatArray, deviation_db: FloatArray
) -> FloatArray:
    """The log-likelihood ratio of an innovation with a change in the network, over it with none."""

    def log_density(miss_db: FloatArray, scale_db: FloatArray) -> FloatArray:
        tail = (_DEGREES + 1) / 2 * np.log1p((miss_db / scale_db) ** 2 / _DEGREES)
        return np.asarray(-tail - np.log(scale_db))

    changed = log_density(innovation_db - change_db, np.hypot(deviation_db, _FIT * change_db))
    return changed - log_density(innovation_db, deviation_db)


def _without(seen: Comparison, uavs: BoolArray) -> Comparison:
    reading_db = np.where(uavs, np.nan, seen.reading_db)
    return seen._replace(reading_db=reading_db, innovation_db=seen.innovation_db * ~uavs)
