"""Coordinates, sites, missions, and the readers of users' files."""

from aerocell.geo.frame import LocalFrame
from aerocell.geo.missions import Mission, read_mission

__all__ = ["LocalFrame", "Mission", "read_mission"]
