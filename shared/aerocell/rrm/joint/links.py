"""Association by marginal value: every slot goes to the link that helps the fleet most."""

import numpy as np

from aerocell.radio.arrays import BoolArray, FloatArray
from aerocell.radio.jit import compiled

_SWEEPS = 4


@compiled
def rough_scores(gain: FloatArray, power_mw: FloatArray, antennas: int) -> FloatArray:
    """The SINR of each link alone, from gains only. Both matrices are [oru, uav]."""
    scores = np.empty_like(gain)
    for l in range(len(gain)):
        received = 1.0
        for k in range(len(power_mw)):
            received += power_mw[k] * gain[l, k]
        for k in range(len(power_mw)):
            scores[l, k] = antennas * power_mw[k] * gain[l, k] / received
    return scores


@compiled
def reassign(
    serving: BoolArray, scores: FloatArray, wanted: BoolArray, slots: int, least_gain: float
) -> BoolArray:
    """Improve an association by exchanges at one O-RU at a time.

    With `lsfd` weights a UAV's SINR is close to S, the sum of the scores of its links, and the
    power that it needs goes with 1 / S. The exchanges lower sum(S_0 / S), where S_0 is S at the
    start. No UAV loses its last link.

    Args:
        serving: [uav, oru], with a link for every UAV.
        scores: the SINR of each link alone, [oru, uav].
        wanted: the UAVs that may gain links, [uav].
        least_gain: an exchange must gain this share more than it loses.
    """
    orus, uavs = scores.shape
    served = serving.T.copy()
    total, links = np.full(uavs, 1e-30, np.float32), np.zeros(uavs, np.int32)
    for l in range(orus):
        for k in range(uavs):
            total[k] += served[l, k] * scores[l, k]
            links[k] += served[l, k]
    cost = np.empty(uavs, np.float32)
    for k in range(uavs):
        cost[k] = wanted[k] * total[k]
    value, members = np.empty(uavs, np.float32), np.empty(uavs, np.int64)
    for _ in range(_SWEEPS):
        changes = 0
        for l in range(orus):
            here, score = served[l], scores[l]
            for k in range(uavs):
                without = max(total[k] - here[k] * score[k], np.float32(1e-6) * total[k])
                value[k] = cost[k] / without * (score[k] / (without + score[k]))
            count = 0
            for k in range(uavs):
                members[count] = k
                count += here[k]
            while True:
                leaver, seat, bar = -1, count, np.float32(0)
                if count >= slots:
                    bar = np.float32(np.inf)
                    for j in range(count):
                        if links[members[j]] > 1 and value[members[j]] < bar:
                            leaver, seat, bar = members[j], j, value[members[j]]
                    bar *= np.float32(1 + least_gain)
                joiner = -1
                for k in range(uavs):
                    if value[k] > bar and not here[k]:
                        joiner, bar = k, value[k]
                if joiner < 0:
                    break
                if leaver >= 0:
                    here[leaver] = False
                    total[leaver] = max(total[leaver] - score[leaver], 1e-6 * total[leaver])
                    links[leaver] -= 1
                else:
                    count += 1
                here[joiner], members[seat] = True, joiner
                total[joiner] += score[joiner]
                links[joiner] += 1
                changes += 1
        if changes * 20 <= orus:
            break
    return served.T.copy()
