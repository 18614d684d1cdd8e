"""The radio model: path loss, link statistics, and the SINR of a cell-free uplink."""

from typing import TYPE_CHECKING

from aerocell.radio.channel import Channel, Fading
from aerocell.radio.config import Radio
from aerocell.radio.coupling import Coupling
from aerocell.radio.csi import Csi, infer_csi
from aerocell.radio.geometry import Orus
from aerocell.radio.pathloss import ModelRangeWarning, path_loss
from aerocell.radio.receivers.uplink import Uplink

if TYPE_CHECKING:
    from aerocell.world.propagation import Propagation

__all__ = [
    "Channel",
    "Coupling",
    "Csi",
    "Fading",
    "ModelRangeWarning",
    "Orus",
    "Propagation",
    "Radio",
    "Uplink",
    "infer_csi",
    "path_loss",
]


def __getattr__(name: str) -> object:
    """`Propagation` is public here, but lives in `world`, which the apps must not load."""
    if name != "Propagation":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from aerocell.world.propagation import Propagation

    return Propagation
