"""The SINR of single links with no sampling: good enough to rank them, but not to promise.

Each O-RU's combiner is taken to face the mean of what it hears, M = I + sum p (m m^H + C). Then

    SINR = p tr((m m^H + C) M^-1) / (1 - p m^H M^-1 m)

which is exact for direct paths alone, and the large-system limit for scattering alone. On a linear
array all these matrices are Toeplitz, so each is kept as its first column.
"""

import numpy as np

from aerocell.numerics.arrays import ComplexArray, FloatArray
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.packing import WIDTH
from aerocell.numerics.simd import conj, double, lane_sum, load_real, real, store_real
from aerocell.radio.approx.candidates import Candidates, Far
from aerocell.radio.channel import Channel

_LOADING = 1e-6  # the means are float32, so their products are no more exactly of rank one


def mean_field_sinr(
    channel: Channel, candidates: Candidates, far: Far | None, power_mw: FloatArray
) -> FloatArray:
    """The linear SINR from each O-RU alone, [oru, candidate], on a channel made from CSI."""
    (orus, antennas, groups), count = channel.mean.shape, candidates.uav.shape[1]
    power, direct, sinr = np.zeros((3, orus, groups * WIDTH), np.float32)
    power[:, :count] = power_mw.astype(np.float32).take(candidates.uav)
    heard = np.zeros((orus, antennas), np.complex128)
    if far is not None:
        heard += far.heard(power_mw) * far.scale[:, None]
    _traces(channel, power, heard, np.empty((antennas,) * 2, np.complex128), direct, sinr)
    return np.ascontiguousarray(sinr[:, :count])


@inlined
def _invert_toeplitz(column: ComplexArray, work: ComplexArray) -> None:
    """Replace a matrix's first column with the sums of its inverse's diagonals, by Gauss-Jordan."""
    size = len(column)
    for m in range(size):
        for n in range(size):
            work[m, n] = column[m - n] if m >= n else column[n - m].conjugate()
    for pivot in range(size):
        scale, work[pivot, pivot] = 1 / work[pivot, pivot].real, 1
        for n in range(size):
            work[pivot, n] *= scale
        for m in range(size):
            if m != pivot:
                factor, work[m, pivot] = work[m, pivot], 0
                for n in range(size):
                    work[m, n] -= factor * work[pivot, n]
    for lag in range(size):
        column[lag] = 0
        for n in range(size - lag):
            column[lag] += work[n, n + lag] * (2 if lag else 1)


@compiled
def _traces(
    channel: Channel,
    power: FloatArray,
    heard: ComplexArray,
    work: ComplexArray,
    direct: FloatArray,
    sinr: FloatArray,
) -> None:
    """p m^H M^-1 m and the SINR, each [oru, candidate]. `heard` starts as the far UAVs' part."""
    orus, antennas, groups = channel.mean.shape
    for l in range(orus):
        mean, covariance, column = channel.mean[l], channel.covariance[l], heard[l]
        for n in range(antennas):
            total = double(0.0)
            for g in range(groups):
                lag = double(mean[n, g]) * conj(mean[0, g]) + covariance[n, g]
                total = total + load_real(power[l], g * WIDTH) * lag
            column[n] += lane_sum(total)
        column[0] = column[0].real * (1 + _LOADING) + 1
        _invert_toeplitz(column, work)
        for g in range(groups):
            of_mean, of_covariance = double(0.0), double(0.0)
            for n in range(antennas):
                of_mean = of_mean + double(mean[n, g]) * column[n]
                of_covariance = of_covariance + real(covariance[n, g] * column[n])
            own = load_real(power[l], g * WIDTH)
            store_real(direct[l], g * WIDTH, own * (of_mean * conj(mean[0, g])))
            store_real(sinr[l], g * WIDTH, own * of_covariance)
        of_direct, row, f = direct[l], sinr[l], np.float32
        for j in range(len(row)):
            row[j] = max(of_direct[j] + row[j], f(0)) / max(f(1) - of_direct[j], f(_LOADING))
