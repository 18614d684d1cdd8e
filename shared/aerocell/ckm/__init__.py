"""The channel knowledge map: the level of each cell at any position, with its uncertainty."""

from aerocell.ckm.channel_map import ChannelMap
from aerocell.ckm.fitting import fit_map
from aerocell.ckm.mapfile import load_map, save_map
from aerocell.ckm.survey import Samples

__all__ = ["ChannelMap", "Samples", "fit_map", "load_map", "save_map"]
