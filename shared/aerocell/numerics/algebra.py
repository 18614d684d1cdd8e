"""Small dense linear algebra on sixteen problems at once, one in each SIMD lane.

The size comes as an argument, so that a caller that knows it gets the loops unrolled.
"""

from typing import Any

from aerocell.numerics.jit import inlined
from aerocell.numerics.packing import SimdArray
from aerocell.numerics.simd import conj, double, inverse_sqrt, real, single, store

USUAL_ANTENNAS = 4
"""This array gets kernels of its own. Each is compiled only when it is first needed."""


@inlined
def abs2(x: Any) -> Any:
    return real(conj(x) * x)


@inlined
def factorise(antennas: int, matrix: SimdArray) -> None:
    """Cholesky in place, leaving reciprocals on the diagonal. Noise makes every pivot >= 1."""
    for n in range(antennas):
        for m in range(n, antennas):
            rest = double(matrix[m, n])
            for j in range(n):
                rest = rest - matrix[m, j] * conj(matrix[n, j])
            store(matrix[m, n], inverse_sqrt(rest, 1.0) if m == n else rest * real(matrix[n, n]))


@inlined
def solve_lower(antennas: int, factor: SimdArray, b: SimdArray, x: SimdArray) -> Any:
    """x = L^-1 b. Returns |x|^2."""
    energy = double(0.0)
    for m in range(antennas):
        rest = double(b[m])
        for n in range(m):
            rest = rest - factor[m, n] * x[n]
        rest = rest * real(factor[m, m])
        store(x[m], rest)
        energy = energy + abs2(rest)
    return energy


@inlined
def solve_upper(antennas: int, factor: SimdArray, x: SimdArray) -> None:
    """x = L^-H x."""
    for m in range(antennas - 1, -1, -1):
        rest = double(x[m])
        for n in range(m + 1, antennas):
            rest = rest - conj(factor[n, m]) * x[n]
        store(x[m], rest * real(factor[m, m]))


@inlined
def dot(antennas: int, a: SimdArray, b: SimdArray) -> Any:
    """a^H b in float32."""
    total = single(0.0)
    for n in range(antennas):
        total = total + conj(a[n]) * b[n]
    return total
