"""From users' tables to the map and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aerocell.ckm.channel_map import ChannelMap, Prediction, gain_offset_db
from aerocell.ckm.survey import Samples, Survey, reframed, rows_of
from aerocell.ckm.traced import Traced
from aerocell.errors import InputError
from aerocell.geo import LocalFrame
from aerocell.geo.account import Account
from aerocell.geo.tables.cells import CellId, cell_names, read_cell_ids
from aerocell.geo.tables.logs import Log, Quantity
from aerocell.geo.tables.places import read_places
from aerocell.geo.tables.sites import Sites
from aerocell.geo.tables.table import Table
from aerocell.numerics.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Campaign:
    """Several logs in one frame.

    Attributes:
        folds: by cell, if every log has a fold column.
    """

    survey: Survey
    quantity: Quantity
    frame: LocalFrame | None
    sites_m: dict[str, FloatArray]
    folds: dict[str, IntArray] | None
    account: Account

    @classmethod
    def of(cls, logs: Sequence[Log], sites: Sites | None = None) -> "Campaign":
        first = logs[0]
        for log in logs:
            if (log.quantity, log.places.geodetic) != (first.quantity, first.places.geodetic):
                raise InputError(
                    f"{log.places.name}: cannot be mixed with {first.places.name}: all logs must "
                    "hold RSRP or all gain, and all degrees or all metres"
                )
        frame, account = first.places.own_frame(), sum((log.account for log in logs), Account())
        position_m = np.concatenate([log.places.in_frame(frame, first.places.name) for log in logs])
        level_db = np.concatenate([log.level_db for log in logs])
        ids = [cell for log in logs for cell in log.cell_id]
        names = cell_names(ids)
        rows = rows_of([names[cell] for cell in ids])
        survey = {cell: Samples.of(position_m[own], level_db[own]) for cell, own in rows.items()}

        given = [log.fold for log in logs if log.fold is not None]
        fold = np.concatenate(given) if len(given) == len(logs) else None
        folds = None if fold is None else {cell: fold[own] for cell, own in rows.items()}
        sites_m = {}
        if sites is not None:
            orus = sites.orus(frame, "the log")
            sites_m = {i: p for i, p in zip(orus.ids, orus.position_m, strict=True) if i in survey}
            account += sites.account
            if len(sites_m) < len(survey):
                account.guessed.append(
                    f"{sites.places.name}: has the ids of {len(sites_m)} of the {len(survey)} "
                    "cells; the sites of the others are estimated"
                )
        return cls(survey, first.quantity, frame, sites_m, folds, account)

    def gains_for(self, traced: Traced, reference_dbm: float | None) -> Survey:
        """As gains in a trace's frame."""
        if self.frame is not None and traced.frame is None:
            raise InputError(
                "the logs are in degrees, but the city does not say where on Earth it is"
            )
        if not set(self.survey) & set(traced.orus.ids):
            raise InputError(
                f"no cell of the logs has the id of an O-RU of the city: the logs have "
                f"{next(iter(self.survey))!r} and the city has {traced.orus.ids[0]!r}, for example"
            )
        offset_db = gain_offset_db(self.quantity, reference_dbm)
        gains = {cell: s.with_levels(s.level_db + offset_db) for cell, s in self.survey.items()}
        return reframed(gains, self.frame, traced.frame)


def predict_table(
    channel_map: ChannelMap, table: Table, altitude_m: float | None, ground_m: float | None = None
) -> Prediction:
    """The level at each row, for the row's cell or else the best one; NaN with no position."""
    places = read_places(table, altitude_m, ground_m)
    position_m, located = places.in_frame(channel_map.frame, "the map"), places.located
    if not located.all():
        line = table.lines[int(located.argmin())]
        table.guess(
            f"{np.sum(~located)} rows have no position and get no level, the first on line {line}"
        )
    column, result = table.find("cell"), np.full((2, len(table)), np.nan)
    if column is None and len(channel_map.cells) > 1:
        table.guess("has no cell column, so each row gets the level of the best cell there")
    ids = [CellId("")] * len(table) if column is None else read_cell_ids(table, "cell", column)[0]
    names, unseen = {cell: cell.name_among(channel_map.cells) for cell in set(ids)}, []
    for cell, rows in rows_of([names[cell] for cell in ids]).items():
        rows = rows[located[rows]]
        if cell in channel_map.cells:
            result[:, rows] = channel_map.predict(cell, position_m[rows])
        elif cell:
            result[:, rows] = channel_map.predict_unseen(position_m[rows])
            unseen.append(cell)
        else:
            result[:, rows] = channel_map.predict_best(position_m[rows])
    if unseen:
        table.guess(
            f"the map has never seen the cells {', '.join(map(repr, unseen[:8]))}; their rows get "
            "the mean of all cells, with a wide std_db"
        )
    return Prediction(*result)
