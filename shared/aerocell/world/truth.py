"""True links, in a form that holds both a statistical channel and a traced one."""

from dataclasses import dataclass

import numpy as np

from aerocell.numerics.arrays import ComplexArray, FloatArray, IntArray, from_db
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

    def channel(
        self, radio: Radio, uavs: IntArray, noise_db: FloatArray, known_share: float = 1.0
    ) -> Channel:
        """Of some UAVs.

        Args:
            noise_db: at each O-RU, over the thermal noise of the whole carrier, [oru].
            known_share: of a line of sight's power, whose phase the receiver knows.
        """
        over_noise_db = self.gain_db[uavs] - noise_db
        if self.moments is None:
            own = Csi(over_noise_db, *(m[uavs] for m in list(vars(self.csi).values())[1:]))
            return Channel.from_csi(own, radio, known_share)
        gain = from_db(over_noise_db - radio.noise_dbm)[..., None]
        mean, column = np.sqrt(gain) * self.moments[0][uavs], gain * self.moments[1][uavs]
        column += (1 - known_share) * mean * mean[..., :1].conj()
        return Channel.from_columns(np.sqrt(known_share) * mean, column)
