"""Step 1, for readings: believe one only as far as it has followed the UAV's power.

A loop that works holds the SINR steady, so a steady reading proves nothing. A step in power does:
a true reading moves with it. So good news can turn a UAV down only a little beyond what such steps
have proven. When it asks for more, the UAV is sent louder in every other period to find out.
"""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, to_db
from aerocell.rrm.joint.model import Comparison
from aerocell.rrm.joint.state import BiasFilter, Trust
from aerocell.rrm.problem import Observation, Problem

_CREDIT_DB = 2.0  # of good news that needs no proof; or half of the fleet's margin, if more
_WORTH_A_TEST_DB = 1.0  # a test costs the neighbours more than a smaller surplus does
_TEST_DB = 3.0  # stands out from a reading's noise, and a UAV can step down by it in one period
_LEAST_STEP_DB = 0.9  # a radio that sets whole dB makes none smaller
_MOST_EVIDENCE = 3.0  # of one period, in nats: the channel may have jumped the other way
_DOUBTED, _SURE, _MOST_DOUBT = 4.0, 16.0, 20.0  # nats: to begin a test, to blame, and to hold
_MEMORY = 0.98  # so that a doubt which no test can settle ends
_INCREDIBLE_DB = 15.0  # over the model with its proven bias
_CEILINGS_DB = (20.0, 35.0)  # in between, a radio's distortion can keep the SINR from following
_STEADY_DB, _STEADY = 2.5, 15  # five times a reading's noise; and periods
_PROOF_DB = 2.0  # of bias, for each nat that the reading follows
_BLIND_STEP_DB, _BLIND_DB = 3.0, 6.0  # more for a UAV with no reading would starve its neighbours


def weigh(
    trust: Trust, bias: BiasFilter, observed: Observation, seen: Comparison
) -> tuple[Trust, Comparison]:
    """After one period's readings. Returns them without those that are stuck."""
    now_db = np.column_stack([seen.reading_db, seen.model_db, to_db(observed.power_mw + 1e-30)])
    follows = _follows(
        now_db - trust.last_db, 2 * observed.noise_db**2 + bias.prediction_error_db**2
    )
    # A link that is limited by its own fading does not follow the power either. So a reading is
    # called stuck only while it also claims far too much, which is evidence in itself.
    claims_too_much = seen.reading_db - seen.model_db - trust.proven_db > _INCREDIBLE_DB
    doubt = np.clip(_MEMORY * trust.doubt - follows + claims_too_much, 0, _MOST_DOUBT)
    is_stuck = claims_too_much & (doubt > np.where(trust.is_stuck, _DOUBTED, _SURE))
    proof_db, is_believed = _PROOF_DB * np.maximum(follows, 0), doubt < _DOUBTED
    moved_db = np.clip(bias.bias_db - trust.proven_db, -proof_db, proof_db)
    proven_db = trust.proven_db + is_believed * moved_db
    trust = replace(trust, proven_db=proven_db, doubt=doubt, is_stuck=is_stuck, last_db=now_db)
    has_moved = np.abs(seen.reading_db - trust.level_db) > _STEADY_DB
    level_db = np.where(has_moved, seen.reading_db, trust.level_db)
    trust = replace(trust, level_db=level_db, steady=(trust.steady + 1) * ~has_moved)
    reading_db = np.where(is_stuck, np.nan, seen.reading_db)
    return trust, seen._replace(reading_db=reading_db, innovation_db=seen.innovation_db * ~is_stuck)


def is_blamed(trust: Trust, problem: Problem) -> BoolArray:
    """The stuck readings to tell the operator of. A true one looks the same where the map is far
    wrong and no test can show it: at the power limit, or at the radio's own ceiling. And one that
    wanders is not stuck, whatever else is wrong with it."""
    reading_db, _, power_dbm = trust.last_db.T
    has_room = power_dbm + _TEST_DB < to_db(problem.demands.p_max_mw)
    is_plain = (has_room & (reading_db < _CEILINGS_DB[0])) | (reading_db > _CEILINGS_DB[1])
    return np.asarray(trust.is_stuck & is_plain & (trust.steady >= _STEADY))


def is_unknown(trust: Trust, observed: Observation) -> BoolArray:
    """The UAVs that have no reading to go by, [uav]."""
    return (trust.doubt >= _DOUBTED) | (False if observed.overdue is None else observed.overdue)


def _follows(steps_db: FloatArray, variance_db2: float) -> FloatArray:
    """The log-likelihood ratio of a reading that moves as the model does, over one that is stuck.

    Args:
        steps_db: of the reading, the model and the power, since the last period, [uav, 3].
    """
    reading_db, model_db, power_db = steps_db.T
    ratio = (reading_db**2 - (reading_db - model_db) ** 2) / (2 * variance_db2)
    counts = (power_db * np.sign(model_db) > _LEAST_STEP_DB) & np.isfinite(ratio)
    return np.where(counts, np.clip(ratio, -_MOST_EVIDENCE, _MOST_EVIDENCE), 0)


def restrain(
    trust: Trust, bias: BiasFilter, problem: Problem, observed: Observation, period: int
) -> tuple[Trust, BiasFilter]:
    """With the caution to plan on. What was learnt from a stuck reading is forgotten."""
    bias_db = np.where(trust.is_stuck, trust.proven_db, bias.bias_db)
    margin_db = np.median(trust.last_db[:, 1] + trust.proven_db - to_db(problem.floor_sinr + 1e-3))
    is_doubted, credit_db = trust.doubt >= _DOUBTED, max(_CREDIT_DB, margin_db / 2)
    unproven_db = np.maximum(bias_db - trust.proven_db - credit_db * ~is_doubted, 0)
    is_tested = (is_doubted | (unproven_db > _WORTH_A_TEST_DB)) & (period % 2 == 1)
    caution_db = unproven_db + _TEST_DB * is_tested + (_BLIND_DB - _TEST_DB) * trust.is_stuck
    if observed.overdue is not None:
        blind_db = np.maximum(bias_db - trust.proven_db + _BLIND_DB, 0)
        blind_db = np.minimum(trust.caution_db + _BLIND_STEP_DB, blind_db)
        caution_db = np.where(observed.overdue, blind_db, caution_db)
    # At its limit a UAV can be neither tested nor helped, and caution would only silence the rest.
    # So there a small step of good news is let through, which turns it down to where it has room.
    leap_db = np.maximum(bias.innovation_db - _TEST_DB, 0)
    p_max_mw = problem.demands.p_max_mw
    room_db = to_db(p_max_mw / np.clip(observed.power_mw, 1e-30, p_max_mw))
    caution_db = np.minimum(caution_db, trust.caution_db + room_db + leap_db)
    return replace(trust, caution_db=caution_db), replace(bias, bias_db=bias_db)
