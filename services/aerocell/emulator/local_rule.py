"""What an O-DU does by itself: before its first control, with no xApp, and for a UAV that joins."""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, from_db
from aerocell.rrm.association import link_the_unserved, strongest_links
from aerocell.rrm.problem import Decision, subband_of

_FEWEST_LINKS, _MOST_LINKS = 3, 16  # of a joiner: some diversity, and a bounded cost to the rest
_JOINER_MARGIN = 2.0  # 3 dB, since its links and its power have not been tuned
_UNHEARD_MW = 1e-18  # far under any noise: nobody stands out at an O-RU that is dark
_MOST_TAKEN = 0.2  # of what a UAV's links hear of it: a dB, which its margin covers


def local_config(gain_db: FloatArray, p_max_mw: FloatArray, slots: int) -> Decision:
    """The strongest links, and every UAV heard about equally loudly."""
    reach = from_db(gain_db).sum(axis=1)
    level = np.quantile(reach * p_max_mw, 0.1)
    power_mw, pilot = np.minimum(level / reach, p_max_mw), np.arange(len(reach)) % slots
    return Decision(strongest_links(gain_db, slots), power_mw, pilot, "lsfd", 0 * reach, reach >= 0)


def with_joiners(
    config: Decision, joined: BoolArray, gain_db: FloatArray, p_max_mw: FloatArray, slots: int
) -> Decision:
    """Each UAV that has joined gets the emptiest sub-band, as many links as the others have, the
    pilot that is least heard on those, and enough power to be a little louder than the rest."""
    if not joined.any():
        return config
    gain, serving = from_db(gain_db), config.serving & ~joined[:, None]
    reach, rest = gain.sum(axis=1), ~joined if not joined.all() else joined
    level = _JOINER_MARGIN * np.median((config.power_mw * reach)[rest])
    power_mw = np.where(joined, np.minimum(level / reach, p_max_mw), config.power_mw)
    usual = np.median(config.serving[rest].sum(axis=1))
    links = int(np.clip(usual, _FEWEST_LINKS, _MOST_LINKS))
    band, pilot = np.where(joined, -1, subband_of(config)), config.pilot.copy()
    for k in np.flatnonzero(joined):
        band[k] = np.bincount(band[band >= 0], minlength=config.subbands).argmin()
        own = np.flatnonzero(band == band[k])
        # Of what each O-RU hears.
        share = gain * power_mw[:, None] / (power_mw[own] @ gain[own] + _UNHEARD_MW)
        best, others = np.argsort(-share[k])[:links], own[own != k]
        for l in best:
            _take_slot(serving, int(k), l, others, share, slots)
        heard = share[others][:, best] @ share[k, best]
        pilot[k] = np.bincount(pilot[others], heard, slots).argmin()
    serving = link_the_unserved(serving, gain_db, slots, band)
    return replace(config, serving=serving, power_mw=power_mw, pilot=pilot, subband=band)


def _take_slot(
    serving: BoolArray, k: int, l: int, others: IntArray, share: FloatArray, slots: int
) -> None:
    """At a full O-RU the UAV that depends on it least makes room, unless it depends on it much."""
    served = others[serving[others, l]]
    if len(served) >= slots:
        dependence = share[served, l] / np.sum(share[served] * serving[served], axis=1)
        if dependence.min() > _MOST_TAKEN:
            return
        serving[served[dependence.argmin()], l] = False
    serving[k, l] = True
