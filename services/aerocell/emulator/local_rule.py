"""What an O-DU does by itself: before its first control, with no xApp, and for a UAV that joins."""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, from_db
from aerocell.rrm.association import link_the_unserved, strongest_links
from aerocell.rrm.problem import Decision


def local_config(gain_db: FloatArray, p_max_mw: FloatArray, slots: int) -> Decision:
    """The strongest links, and every UAV heard about equally loudly."""
    reach = from_db(gain_db).sum(axis=1)
    level = np.quantile(reach * p_max_mw, 0.1)
    power_mw, pilot = np.minimum(level / reach, p_max_mw), np.arange(len(reach)) % slots
    return Decision(strongest_links(gain_db, slots), power_mw, pilot, "lsfd", 0 * reach, reach >= 0)


def with_joiners(
    config: Decision, joined: BoolArray, gain_db: FloatArray, p_max_mw: FloatArray, slots: int
) -> Decision:
    """Each UAV that has joined gets its strongest O-RU, and is as loud as the rest."""
    if not joined.any():
        return config
    reach = from_db(gain_db).sum(axis=1)
    like_the_rest = np.minimum(np.median(config.power_mw * reach) / reach, p_max_mw)
    return replace(
        config,
        serving=link_the_unserved(config.serving & ~joined[:, None], gain_db, slots),
        power_mw=np.where(joined, like_the_rest, config.power_mw),
    )
