"""From gains in dB that are uncertain to their means in mW, which are what interferes."""

import numpy as np

from aerocell.numerics.arrays import NEPER_PER_DB, FloatArray, from_db
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.threads import by_rows
from aerocell.radio.channel import GAIN_RANGE_DB

MOST_STD_DB = 15.0  # beyond it, a link that nobody knows would drown all that are known

_UAVS_AT_ONCE = 16  # their gains at one O-RU fill a cache line


def lift(std_db: FloatArray) -> FloatArray:
    """The mean of a gain that is one deviation up or down."""
    up = from_db(np.minimum(std_db, MOST_STD_DB, dtype=np.float32))
    return (up + 1 / up) * np.float32(0.5)


def mean_gains(gain_db: FloatArray, std_db: FloatArray, noise_dbm: float) -> FloatArray:
    """Gains over the noise, each with its `lift`: from [uav, oru] to [oru, uav] in float32."""
    out = np.empty(gain_db.T.shape, np.float32)
    gain_db, std_db = (np.require(matrix, np.float32, ("C", "W")) for matrix in (gain_db, std_db))

    def work(uavs: slice) -> None:
        rows = np.empty((_UAVS_AT_ONCE, len(out)), np.float32)
        _convert(gain_db, std_db, noise_dbm, uavs.start, uavs.stop, rows, out)

    by_rows(work, gain_db.shape)
    return out


@inlined
def _from_db(level_db: np.float32) -> np.float32:
    """To one part in 10,000, by a series, which unlike the library's function vectorises."""
    f = np.float32
    x = level_db * f(NEPER_PER_DB / 64)
    y = f(1 / 6) + x * (f(1 / 24) + x * (f(1 / 120) + x * f(1 / 720)))
    y = f(1) + x * (f(1) + x * (f(1 / 2) + x * y))
    for _ in range(6):
        y *= y
    return y


@compiled
def _convert(
    gain_db: FloatArray,
    std_db: FloatArray,
    noise_dbm: float,
    first: int,
    end: int,
    rows: FloatArray,
    out: FloatArray,
) -> None:
    f, (least_db, most_db) = np.float32, GAIN_RANGE_DB
    for start in range(first, end, len(rows)):
        count = min(len(rows), end - start)
        for j in range(count):
            gain, std, row = gain_db[start + j], std_db[start + j], rows[j]
            for l in range(len(row)):
                level = min(max(gain[l] - f(noise_dbm), f(least_db)), f(most_db))
                up = _from_db(min(std[l], f(MOST_STD_DB)))
                row[l] = _from_db(level) * (up + f(1) / up) * f(0.5)
        for l in range(len(out)):
            column = out[l, start:]
            for j in range(count):
                column[j] = rows[j, l]
