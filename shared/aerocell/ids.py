"""Arrays follow a list of ids, and lists change as UAVs join and leave."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray


def places(wanted: Sequence[Hashable], held: Sequence[Hashable]) -> NDArray[np.int64]:
    """Where each wanted id is among those held, or -1."""
    if wanted == held:
        return np.arange(len(held))
    place = {name: n for n, name in enumerate(held)}
    return np.array([place.get(name, -1) for name in wanted], np.int64)
