"""The gains between positions and a network's O-RUs: by the 3GPP model, or by a fitted map."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from aerocell.ckm.channel_map import ChannelMap
from aerocell.ckm.survey import Survey
from aerocell.ckm.traced import Traced
from aerocell.geo.frame import LocalFrame
from aerocell.numerics.arrays import FloatArray
from aerocell.numerics.threads import in_parts
from aerocell.radio import Orus, Radio
from aerocell.radio.csi import model_gains


@dataclass(frozen=True)
class GainMap(ABC):
    """All that its users may ask of a map, whatever its kind.

    Attributes:
        traced: counts for the O-RUs that it has at the same place.
    """

    orus: Orus
    radio: Radio
    frame: LocalFrame | None = None
    traced: Traced | None = None

    @abstractmethod
    def gains(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Gain and its standard deviation in dB, each [position, oru].

        Every link is looked up, and no answer depends on the other positions. O-RUs that the map
        lacks get the 3GPP model.
        """

    @property
    def channel_map(self) -> ChannelMap | None:
        """What a map file holds of it; None if it knows no more than the model."""
        return None

    @property
    def survey(self) -> Survey:
        """All that it has learnt from, as gains."""
        return {}


class ModelMap(GainMap):
    def gains(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        return model_gains(self.orus, position_m, self.radio)


@dataclass(frozen=True, kw_only=True)
class FittedMap(GainMap):
    """A map of logs, whose cells are O-RU ids. `offset_db` turns its levels into gains."""

    fitted: ChannelMap
    offset_db: float

    def gains(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        gain_db, std_db = model_gains(self.orus, position_m, self.radio)

        def work(first: int, end: int) -> None:
            for l, cell in enumerate(self.orus.ids[first:end], first):
                if cell in self.fitted.evidence.levels:
                    level_db, std_db[:, l] = self.fitted.predict(cell, position_m)
                    gain_db[:, l] = np.minimum(level_db + self.offset_db, 0)

        in_parts(work, len(self.orus), 1)
        return gain_db, std_db

    @property
    def channel_map(self) -> ChannelMap:
        return self.fitted

    @property
    def survey(self) -> Survey:
        levels = self.fitted.evidence.levels
        return {cell: s.with_levels(s.level_db + self.offset_db) for cell, s in levels.items()}
