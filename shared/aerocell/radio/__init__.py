"""The radio model: path loss, link statistics, and the SINR of a cell-free uplink."""

from aerocell.radio.channel import Channel, Fading
from aerocell.radio.config import Radio
from aerocell.radio.links import Csi, Orus, infer_csi
from aerocell.radio.pathloss import ModelRangeWarning, path_loss
from aerocell.radio.propagation import Propagation
from aerocell.radio.sinr import Coupling, Uplink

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
