"""The path-loss trend of one cell: log-distance loss and a smooth antenna pattern around a site."""

from dataclasses import dataclass

import numpy as np

from aerocell.ckm.survey import Samples
from aerocell.numerics.arrays import FloatArray, lg
from aerocell.radio.geometry import ORU_HEIGHT_M, Geometry, link_geometry

_NEAR_M = 20.0  # keeps the level finite at the site
_FITTED_ROWS = 1000  # fifty for each coefficient
_ROWS_TO_FIND_A_SITE = 12  # with fewer, the loudest row is a better guess
_INDEPENDENT_M = 40.0  # closer rows share their shadowing, and tell a trend nothing new
_ELEVATIONS = np.radians([0, 5, 10, 17, 26, 40, 60])  # side lobes crowd near the horizon
_LOG_DISTANCES = (1.6, 2.0, 2.4, 2.8, 3.2, 3.6)  # 40 m to 4 km
SHADOWING_DB = 8.0  # what one row is taken to be off a trend

# How far each coefficient is expected to lie from 0, in dB: level, loss a decade of distance,
# gain for 100 m of height, two harmonics of azimuth, and bumps in elevation and in distance. The
# last let the level flatten out at a receiver's noise floor.
_PRIOR_DB = np.array([1e4, 20, 5, 4, 4, 2, 2, *[3] * len(_ELEVATIONS), *[4] * len(_LOG_DISTANCES)])
_PLAIN_TERMS = 3  # those of `plain_terms`
# The search for a site: grid points each way, and regressors, at each step.
_ZOOM = ((15, _PLAIN_TERMS), (7, len(_PRIOR_DB)), (5, len(_PRIOR_DB)), (5, len(_PRIOR_DB)))


def plain_terms(links: Geometry, top_m: FloatArray | float) -> list[FloatArray]:
    """The regressors of the level, of the loss with distance, and of the gain with height."""
    loss = -0.5 * lg(links.flat_m**2 + links.up_m**2 + _NEAR_M**2)
    return [np.ones(1, loss.dtype), loss, np.clip(links.uav_height_m, 0, top_m) / 100]


def _terms(position_m: FloatArray, site_m: FloatArray, top_m: float, count: int) -> FloatArray:
    """The first `count` regressors, [..., row, term], for sites [..., 3]."""
    links = link_geometry(site_m[..., None, :], position_m)
    terms, flat_m = plain_terms(links, top_m), np.sqrt(links.flat_m**2 + _NEAR_M**2)
    if count > _PLAIN_TERMS:
        cos, sin = links.north_m / flat_m, links.east_m / flat_m
        terms += [cos, sin, cos**2 - sin**2, 2 * cos * sin]
        elevation, bumps = np.arctan(links.up_m / flat_m), (_ELEVATIONS, np.gradient(_ELEVATIONS))
        terms += [np.exp(-(((elevation - e) / width) ** 2)) for e, width in np.transpose(bumps)]
        terms += [np.exp(-(((terms[1] + d) / 0.4) ** 2)) for d in _LOG_DISTANCES]
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


def _regress(terms: FloatArray, level_db: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Ridge coefficients, [..., term], and their penalised squared error."""
    ridge = (SHADOWING_DB / _PRIOR_DB[: terms.shape[-1]]) ** 2
    transposed = np.swapaxes(terms, -1, -2)
    moment = transposed @ level_db
    coefficients = np.linalg.solve(transposed @ terms + np.diag(ridge), moment[..., None])[..., 0]
    return coefficients, level_db @ level_db - np.sum(coefficients * moment, axis=-1)


@dataclass(frozen=True)
class Trend:
    """A cell's level without its shadowing.

    Attributes:
        site_m: the antenna, as given or as estimated, [3].
        top_m: the greatest height measured; the fit is not carried above it.
    """

    site_m: FloatArray
    coefficients: FloatArray
    top_m: float

    @classmethod
    def fit(cls, samples: Samples, site_m: FloatArray) -> "Trend":
        rows = samples.at_most(_FITTED_ROWS, _INDEPENDENT_M)
        top_m = float(rows.position_m[:, 2].max())
        terms = _terms(rows.position_m, site_m, top_m, len(_PRIOR_DB))
        return cls(site_m, _regress(terms, rows.level_db)[0], top_m)

    def at(self, position_m: FloatArray) -> FloatArray:
        """The level in dB, [query]."""
        terms = _terms(position_m, self.site_m, self.top_m, len(self.coefficients))
        return terms @ self.coefficients


def find_site(samples: Samples) -> FloatArray:
    """The place from which level falls off most like a path loss, by a zooming grid search."""
    rows = samples.at_most(_FITTED_ROWS, _INDEPENDENT_M)
    low, high = rows.position_m[:, :2].min(axis=0), rows.position_m[:, :2].max(axis=0)
    if len(rows) < _ROWS_TO_FIND_A_SITE:
        return np.append(rows.position_m[rows.level_db.argmax(), :2], ORU_HEIGHT_M)
    centre, reach_m = (low + high) / 2, float(np.max(high - low)) * 0.75 + _NEAR_M
    level_db, top_m = rows.level_db - rows.level_db.mean(), float(rows.position_m[:, 2].max())
    for steps, count in _ZOOM:
        axis = np.linspace(-reach_m, reach_m, steps)
        grid = np.stack(np.meshgrid(centre[0] + axis, centre[1] + axis, [ORU_HEIGHT_M]), axis=-1)
        sites = grid.reshape(-1, 3)
        coefficients, error = _regress(_terms(rows.position_m, sites, top_m, count), level_db)
        rising = coefficients[:, 1] < 0  # the centre of a hole, not a site
        best = sites[np.lexsort((error, rising))[0]]
        centre, reach_m = best[:2], axis[1] - axis[0]
    return np.asarray(best)
