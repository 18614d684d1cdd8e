"""True links, in a form that holds both a statistical channel and a traced one."""

from dataclasses import dataclass, replace

import numpy as np

from aerocell.numerics.arrays import ComplexArray, FloatArray, from_db
from aerocell.radio import Channel, Csi, Radio


@dataclass(frozen=True)
class TrueLinks:
    """The links of a fleet as they really are.

    Attributes:
        csi: four numbers a link. They say everything, unless `moments` is given.
        moments: for links of several paths, the mean, [uav, oru, antenna], and the first column
            of the covariance, [uav, oru, antenna], both for a gain of 1.
        noise_rise_db: outside interference, as the rise of each O-RU's noise, [oru].
    """

    csi: Csi
    moments: tuple[ComplexArray, ComplexArray] | None = None
    noise_rise_db: FloatArray | None = None

    @property
    def gain_db(self) -> FloatArray:
        """[uav, oru]."""
        return self.csi.gain_db

    def channel(self, radio: Radio) -> Channel:
        over_noise_db = self.gain_db - (0 if self.noise_rise_db is None else self.noise_rise_db)
        if self.moments is None:
            return Channel.from_csi(replace(self.csi, gain_db=over_noise_db), radio)
        gain = from_db(over_noise_db - radio.noise_dbm)[..., None]
        return Channel.from_columns(np.sqrt(gain) * self.moments[0], gain * self.moments[1])
