"""Data rates: the MCS that a SINR carries at 1% block errors, on a carrier's resource blocks.

    rate = 12 RBs x 28,000 symbols a second x (1 - tau_p / tau_c) x uplink share x bits a symbol

An MCS of R bits a symbol needs the SINR at which the normal approximation for n symbols,

    C - sqrt(V / n) Q^-1(0.01) + log2(n) / 2n,

reaches R, plus a gap for NR's LDPC code. C and V are the capacity and the dispersion of Gray-mapped
QAM. A code block fills a slot of the sub-band, up to the code's largest size.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aerocell.errors import InputError
from aerocell.numerics.arrays import FloatArray, IntArray, from_db
from aerocell.radio.config import Radio

UNREACHABLE_SE = 20.0
"""The floor that stands for a rate which a sub-band cannot carry. No radio reaches it."""

# TS 38.214, tables 5.1.3.1-1 to -3: for each modulation order, its code rates in 1024ths.
# Of tables 2 and 3 only the rows beyond table 1 are used, so each is given from its first such row.
_TABLES: dict[int, tuple[int, dict[int, tuple[float, ...]]]] = {
    3: (0, {2: (30, 40, 50, 64, 78, 99)}),
    1: (
        0,
        {
            2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
            4: (340, 378, 434, 490, 553, 616, 658),
            6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
        },
    ),
    2: (21, {8: (711, 754, 797, 841, 885, 916.5, 948)}),
}
_REPETITIONS = (16, 8, 4, 2)  # of the lowest MCS over so many slots, as TS 38.214, 6.1.2.1 allows
# TS 38.101-1, table 5.3.2-1: the resource blocks of each bandwidth in MHz, at 30 kHz.
_BANDWIDTHS_MHZ = (0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100, 2000)
# Beyond 100 MHz, carriers are taken to be aggregated.
_BLOCKS = (0, 11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273, 5460)
_SYMBOLS_A_SLOT, _SLOTS_A_MS = 12 * 14, 2  # in one resource block, at 30 kHz
_LARGEST_BLOCK = 8448  # bits, in base graph 1 of TS 38.212
_GAP_DB = 0.9  # fits simulations of the code, for blocks of 500 bits and more
_Z_99 = 2.326  # Q^-1(0.01)
_SINRS_DB = np.arange(-25, 35, 0.1)  # from under the lowest MCS to over the highest


@cache
def _capacity(order: int) -> tuple[FloatArray, FloatArray]:
    """C and V at each of `_SINRS_DB`. QAM is two PAMs, whose bits are decoded one by one."""
    level = np.arange(2 ** (order // 2))
    amplitude = (2 * level - level[-1]) / np.sqrt(np.mean((2 * level - level[-1]) ** 2))
    noise, weight = np.polynomial.hermite_e.hermegauss(32)
    gray, scale = level ^ (level >> 1), np.sqrt(from_db(_SINRS_DB))[:, None, None]
    information = np.zeros((len(_SINRS_DB), len(level), len(noise)))
    for sent in level:  # one at a time, since all together take 90 MB for 256QAM
        apart = scale * (amplitude[sent] - amplitude) + noise[:, None]
        likelihood = np.exp(-0.5 * apart**2)  # [sinr, noise, level]
        total = likelihood.sum(axis=2)
        for bit in range(order // 2):
            agrees = (gray[sent] ^ gray) >> bit & 1 == 0
            information[:, sent] += 1 + np.log2(np.sum(likelihood * agrees, axis=2) / total)
    mean, square = (
        np.mean(x @ weight, axis=1) / weight.sum() for x in (information, information**2)
    )
    return 2 * mean, 2 * np.maximum(square - mean**2, 0)


def threshold_db(order: int, bits_a_symbol: float, block_bits: float) -> float:
    """The SINR at which 1% of the code blocks of this size fail."""
    (capacity, dispersion), n = _capacity(order), block_bits / bits_a_symbol
    reached = capacity - np.sqrt(dispersion / n) * _Z_99 + np.log2(n) / (2 * n)
    return float(np.interp(bits_a_symbol, np.maximum.accumulate(reached), _SINRS_DB)) + _GAP_DB


class Ladder(NamedTuple):
    """The rates that a sub-band can carry, from 0 to the highest. Each is [rung].

    Attributes:
        se: that stands for the least SINR of the rung.
        table: of TS 38.214, 5.1.3.1, in which `mcs` is an index; 0 for the rate 0.
    """

    rate_kbps: FloatArray
    se: FloatArray
    mcs: IntArray
    table: IntArray

    def rung(self, se: ArrayLike) -> IntArray:
        """The highest that an SE reaches."""
        return np.asarray(np.searchsorted(self.se, np.fmax(se, 0), "right") - 1)

    def needed_se(self, rate_kbps: ArrayLike) -> FloatArray:
        return np.append(self.se, UNREACHABLE_SE)[np.searchsorted(self.rate_kbps, rate_kbps)]


@lru_cache(maxsize=256)
def ladder(radio: Radio, subbands: int = 1) -> Ladder:
    blocks = int(np.interp(radio.bandwidth_mhz, _BANDWIDTHS_MHZ, _BLOCKS)) // subbands
    symbols = blocks * _SYMBOLS_A_SLOT * radio.data_share
    rungs = []  # bits a symbol, SINR, MCS, table
    for table, (first, rates) in _TABLES.items() if blocks else ():
        rows = [(order, order * rate / 1024) for order, own in rates.items() for rate in own]
        for mcs, (order, bits) in enumerate(rows, first):
            needed_db = threshold_db(order, bits, min(bits * symbols, _LARGEST_BLOCK))
            rungs.append((bits, float(from_db(needed_db)), mcs, table))
    rungs += [(bits / n, sinr / n, 0, 3) for bits, sinr, *_ in rungs[:1] for n in _REPETITIONS]
    # Where two modulations meet, one rung may need more than another and carry no more.
    useful = [(0.0, 0.0, 0, 0)]
    for rung in sorted(rungs, key=lambda rung: rung[1]):
        useful += [rung] * (rung[0] > useful[-1][0])
    bits_a_symbol, sinr, index, tables = map(np.array, zip(*useful, strict=True))
    rate_kbps = bits_a_symbol * symbols * _SLOTS_A_MS * radio.uplink_share
    return Ladder(rate_kbps, radio.spectral_efficiency(sinr, subbands), index, tables)


def check_rate(field: str, rate_kbps: float | None, radio: Radio) -> None:
    if rate_kbps and rate_kbps > (most_kbps := ladder(radio).rate_kbps[-1]):
        raise InputError(
            f"{field}: {rate_kbps:,.0f} kbit/s is more than the {most_kbps:,.0f} that the highest "
            f"MCS carries on {radio.bandwidth_mhz:g} MHz, with {radio.uplink_share:.0%} of the time"
        )
