"""The map of a network whose O-RUs are known, learnt report by report in bounded memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from aerocell.ckm.channel_map import ChannelMap, StoredLiveMap, gain_offset_db
from aerocell.ckm.corrected import CorrectedPrior
from aerocell.ckm.gain_map import FittedMap, GainMap
from aerocell.ckm.kriging import fit_covariance
from aerocell.ckm.prior import Prior
from aerocell.ckm.survey import Samples, Survey, merged
from aerocell.ckm.traced import Traced
from aerocell.ckm.trend import find_site
from aerocell.errors import InputError
from aerocell.ids import places
from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Orus, Radio
from aerocell.radio.csi import model_gains

_MOST_ROWS = 300_000  # of all O-RUs together: each report fits the trends to all of them again
_MOST_ROWS_AN_ORU = 4000  # fifty tracks of 640 m, at the size of a voxel
_MOST_REPEATS = 20.0  # so that a voxel follows a channel that changes
_VOXEL_M = 8.0  # a few times the error of a position
_RETUNE_EVERY = 128  # updates; by then a few more rows hardly change the covariance
_TUNING_TARGETS = 1000  # few enough that retuning does not let the published CSI run out
_MOST_STD_DB = 25.0  # as good as unknown, and the most that published CSI can say
_CHANCE_DB = 6.0  # the links that are known at a place seldom average so far under their trends


@dataclass(frozen=True)
class LiveMap(GainMap):
    """The prior, corrected by all that was measured.

    Attributes:
        learnt: of the O-RUs that were measured or traced.
        updates: how many batches it has learnt from.
        voxel_m: how coarsely each O-RU's rows have had to be pooled.
    """

    learnt: CorrectedPrior | None = None
    updates: int = 0
    voxel_m: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_trace(cls, traced: Traced, radio: Radio, measured: Survey) -> "LiveMap":
        """A trace, corrected by gains in its frame. Cells that it lacks get estimated sites."""
        others = [cell for cell in measured if cell not in traced.orus.ids]
        sites_m = np.array([find_site(measured[cell]) for cell in others]).reshape(-1, 3)
        orus = _joined(traced.orus, Orus(tuple(others), sites_m, np.zeros(len(others))))
        return cls(orus, radio, traced.frame, traced).learn(measured)

    @cached_property
    def channel_map(self) -> ChannelMap | None:
        return StoredLiveMap.of(self.learnt, self.frame) if self.learnt else None

    @property
    def survey(self) -> Survey:
        levels = self.learnt.levels if self.learnt else {}
        return {cell: rows for cell, rows in levels.items() if len(rows)}

    def gains(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self.learnt is None:
            return model_gains(self.orus, position_m, self.radio)
        column = places(self.orus.ids, self.learnt.prior.orus.ids)
        gain_db, shadow_db, std_db, known = self.learnt.at(column, position_m)
        if len(lacking := np.flatnonzero(column < 0)):
            model_db, model_std = model_gains(self.orus[lacking], position_m, self.radio)
            gain_db[lacking], std_db[lacking] = model_db.T, model_std.T
            shadow_db[lacking] = known[lacking] = 0
        # Where the links that were measured are all in a shadow, the others are taken to be too.
        shared_db = np.einsum("lp,lp->p", known, shadow_db) / (known.sum(axis=0) + 1)
        shared_db = np.maximum(shared_db, 2 * (shared_db + _CHANCE_DB))
        dark = np.flatnonzero(shared_db < 0)
        deeper_db = np.minimum(shared_db[dark] - shadow_db[:, dark], 0)
        shadow_db[:, dark] += deeper_db * (1 - known[:, dark] ** 4)
        gain_db += shadow_db
        return np.minimum(gain_db.T, 0, order="C"), np.minimum(std_db.T, _MOST_STD_DB, order="C")

    def learn(self, measured: Survey) -> "LiveMap":
        """The map after more measured gains."""
        orus, traced = self.orus, self.traced and self.traced.in_frame(self.frame)
        if self.learnt is not None:
            # An O-RU that is switched off keeps its rows, unless such outnumber the working ones.
            known = self.learnt.prior.orus
            orus = _joined(
                orus, known[np.flatnonzero(places(known.ids, orus.ids) < 0)[-len(orus) :]]
            )
        rows_of, most_rows = merged(self.survey, measured), _MOST_ROWS // len(orus)
        levels, voxel_m = {}, {}
        for cell, column in zip(
            orus.ids, Prior(orus, self.radio, traced).traced_column, strict=True
        ):
            if cell in rows_of:
                own_m = self.voxel_m.get(cell, _VOXEL_M)
                levels[cell], voxel_m[cell] = _bounded(rows_of[cell], most_rows, own_m)
            elif column >= 0:
                levels[cell] = Samples.of(np.empty((0, 3)), np.empty(0))
        if not levels:
            return self
        prior = Prior(orus[places(list(levels), orus.ids)], self.radio, traced)
        learnt, updates = CorrectedPrior.fit(prior, levels), self.updates + 1
        # The covariance is retuned each time that the number of updates doubles, and then seldom.
        if self.learnt is None or updates & (updates - 1) == 0 or updates % _RETUNE_EVERY == 0:
            covariance = fit_covariance(learnt.residuals, _TUNING_TARGETS)
        else:
            covariance = self.learnt.covariance
        learnt = replace(learnt, covariance=covariance)
        return LiveMap(self.orus, self.radio, self.frame, traced, learnt, updates, voxel_m)


def gain_map(
    stored: ChannelMap, reference_dbm: float | None, radio: Radio, orus: Orus | None = None
) -> GainMap:
    """What a map file holds, as a network in the map's frame. By default each cell is an O-RU."""
    if orus is not None and not set(orus.ids) & set(stored.cells):
        raise InputError(
            f"no site has the id of a cell of the map: the sites have {orus.ids[0]!r} and the "
            f"map has {stored.cells[0]!r}, for example"
        )
    if isinstance(stored, StoredLiveMap):
        return LiveMap(
            orus or stored.prior.orus, radio, stored.frame, stored.traced, stored.corrected
        )
    sites_m = np.array([stored.evidence.trends[cell].site_m for cell in stored.cells])
    orus = orus or Orus(stored.cells, sites_m, np.zeros(len(sites_m)))
    offset_db = gain_offset_db(stored.quantity, reference_dbm)
    return FittedMap(orus, radio, stored.frame, fitted=stored, offset_db=offset_db)


def _joined(first: Orus, second: Orus) -> Orus:
    position_m = np.vstack([first.position_m, second.position_m])
    return Orus(
        first.ids + second.ids, position_m, np.append(first.bearing_deg, second.bearing_deg)
    )


def _bounded(samples: Samples, most_rows: int, voxel_m: float) -> tuple[Samples, float]:
    pooled, voxel_m = samples.pooled_to(min(most_rows, _MOST_ROWS_AN_ORU), voxel_m)
    count = np.minimum(pooled.count, _MOST_REPEATS)
    return Samples(pooled.position_m, pooled.level_db, count), voxel_m


def warm_up() -> None:
    """Compile kriging, or load it from the cache."""
    position_m = np.array([[50.0, 50, 50]])
    empty = LiveMap(Orus.at(np.zeros((1, 3))), Radio())
    empty.learn({"ru-1": Samples.of(position_m, np.array([-80.0]))}).gains(position_m)
