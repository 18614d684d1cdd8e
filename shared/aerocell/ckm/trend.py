"""The path-loss trend of one cell: log-distance loss and a smooth antenna pattern around a site."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aerocell.ckm.survey import Samples, Survey
from aerocell.radio import Orus, Radio
from aerocell.radio.arrays import FloatArray
from aerocell.radio.links import ORU_HEIGHT_M, expected_gain

_NEAR_M = 20.0  # keeps the level finite at the site
_FITTED_ROWS = 1000
_ROWS_TO_FIND_A_SITE = 12
_INDEPENDENT_M = 40.0  # closer rows share their shadowing, and tell a trend nothing new
_ELEVATIONS = np.radians([0, 5, 10, 17, 26, 40, 60])
_LOG_DISTANCES = (1.6, 2.0, 2.4, 2.8, 3.2, 3.6)
_SHADOWING_DB = 8.0

# How far each coefficient is expected to lie from 0, in dB: level, loss a decade of distance,
# gain for 100 m of height, two harmonics of azimuth, and bumps in elevation and in distance. The
# last let the level flatten out at a receiver's noise floor.
_PRIOR_DB = np.array([1e4, 20, 5, 4, 4, 2, 2, *[3] * len(_ELEVATIONS), *[4] * len(_LOG_DISTANCES)])
_PLAIN_TERMS = 3
_CORRECTION_PRIOR_DB = np.array([1.0, 2.0, 1.0])  # of one O-RU, beyond what all have in common
# The search for a site: grid points each way, and regressors, at each step.
_ZOOM = ((15, _PLAIN_TERMS), (7, len(_PRIOR_DB)), (5, len(_PRIOR_DB)), (5, len(_PRIOR_DB)))


def _terms(position_m: FloatArray, site_m: FloatArray, top_m: float, count: int) -> FloatArray:
    """The first `count` regressors, [..., row, term], for sites [..., 3]."""
    east, north, up = (position_m[:, axis] - site_m[..., axis, None] for axis in range(3))
    flat_m = np.sqrt(east**2 + north**2 + _NEAR_M**2)
    height = np.broadcast_to(np.clip(position_m[:, 2], 0, top_m) / 100, east.shape)
    terms = [np.ones_like(east), -0.5 * np.log10(flat_m**2 + up**2), height]
    if count > _PLAIN_TERMS:
        cos, sin, elevation = north / flat_m, east / flat_m, np.arctan(up / flat_m)
        terms += [cos, sin, cos**2 - sin**2, 2 * cos * sin]
        widths = np.gradient(_ELEVATIONS)
        terms += [
            np.exp(-(((elevation - e) / w) ** 2)) for e, w in zip(_ELEVATIONS, widths, strict=True)
        ]
        terms += [np.exp(-(((terms[1] + d) / 0.4) ** 2)) for d in _LOG_DISTANCES]
    return np.stack(terms, axis=-1)


def _regress(
    terms: FloatArray, level_db: FloatArray, prior_db: FloatArray = _PRIOR_DB
) -> tuple[FloatArray, FloatArray]:
    """Ridge coefficients, [..., term], and their penalised squared error."""
    ridge = (_SHADOWING_DB / prior_db[: terms.shape[-1]]) ** 2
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
        radio: if given, the trend is the 3GPP model of the gain, with fitted corrections.
    """

    site_m: FloatArray
    coefficients: FloatArray
    top_m: float
    radio: Radio | None = None

    @classmethod
    def fit(cls, samples: Samples, site_m: FloatArray) -> "Trend":
        rows = samples.at_most(_FITTED_ROWS, _INDEPENDENT_M)
        top_m = float(rows.position_m[:, 2].max())
        terms = _terms(rows.position_m, site_m, top_m, len(_PRIOR_DB))
        return cls(site_m, _regress(terms, rows.level_db)[0], top_m)

    def at(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The level in dB, and the relative size of what lies on top of it, each [query]."""
        terms = _terms(position_m, self.site_m, self.top_m, len(self.coefficients))
        level_db = terms @ self.coefficients
        if self.radio is None:
            return level_db, np.ones(len(level_db))
        gain_db, std_db = expected_gain(
            Orus.at(self.site_m[None]).path_loss(position_m, self.radio)
        )
        return level_db + gain_db[:, 0], std_db[:, 0] / 5


def corrected_3gpp(
    survey: Survey, sites_m: Mapping[str, FloatArray], radio: Radio
) -> dict[str, Trend]:
    """The 3GPP model of each O-RU's gain, with a shared offset and a correction of its own.

    The first few rows of an O-RU are mostly shadowing, so its own correction grows slowly.
    """
    excess_db = {
        cell: rows.level_db
        - Trend(sites_m[cell], np.zeros(_PLAIN_TERMS), 0, radio).at(rows.position_m)[0]
        for cell, rows in survey.items()
    }
    shared_db = float(np.concatenate(list(excess_db.values())).mean())
    trends = {}
    for cell, rows in survey.items():
        top_m = float(rows.position_m[:, 2].max())
        terms = _terms(rows.position_m, sites_m[cell], top_m, _PLAIN_TERMS)
        centre = terms.mean(axis=0) * [0, 1, 1]
        coefficients, _ = _regress(
            terms - centre, excess_db[cell] - shared_db, _CORRECTION_PRIOR_DB
        )
        coefficients[0] += shared_db - centre @ coefficients
        trends[cell] = Trend(sites_m[cell], coefficients, top_m, radio)
    return trends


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
