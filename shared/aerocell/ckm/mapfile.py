"""The map file: a zip of `map.json` and NumPy arrays, with no pickle."""

import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from aerocell.ckm.channel_map import ChannelMap, StoredLiveMap
from aerocell.ckm.corrected import CorrectedPrior
from aerocell.ckm.kriging import Covariance
from aerocell.ckm.methods import Evidence, MethodName
from aerocell.ckm.prior import PATTERN_KNOTS, Prior
from aerocell.ckm.survey import Samples, concatenated
from aerocell.ckm.traced import Traced
from aerocell.ckm.trend import Trend
from aerocell.errors import InputError, describe
from aerocell.fields import Number, OruList, RadioSpec, build_orus, oru_specs
from aerocell.files import Source, write_atomically
from aerocell.geo import terrain
from aerocell.geo.buildings import Buildings
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tables.logs import Quantity
from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Orus
from aerocell.radio.antenna import as_sectors

FORMAT_VERSION = 3
"""Version 2 adds bearings, the antenna pattern, a trace, and cells with no rows. Version 3 adds a
trace's terrain, its antennas' tilts, and what it takes to turn them."""

_TRACE_ARRAYS = ("position_m", "excess_db", "std_db")


class NewerFormat(InputError):
    """A later release wrote the file, so it may well be sound."""


class _Cell(BaseModel):
    name: str
    rows: int = Field(ge=0)
    site_m: tuple[Number, Number, Number]
    top_m: Number
    coefficients: list[Number]
    radio: RadioSpec | None
    bearing_deg: Number = Field(0.0, ge=-360, le=360)


class _Trace(BaseModel):
    orus: OruList
    antenna: str
    has_buildings: bool
    tilt_deg: list[Number | None] | None = None


class _Version(BaseModel):
    format: Literal["aerocell-map"]
    version: int


class _Manifest(_Version):
    quantity: Quantity
    origin_deg: tuple[Number, Number] | None
    neighbours: int = Field(ge=1, le=256)
    scatter_db: Number
    std_scale: Number
    weights: dict[MethodName, Number] = Field(min_length=1)
    parameters: dict[MethodName, list[str]]
    cells: list[_Cell] = Field(min_length=1)
    labels: dict[str, str]
    pattern_db: list[Number] | None = Field(
        None, min_length=PATTERN_KNOTS, max_length=PATTERN_KNOTS
    )
    trace: _Trace | None = None


def save_map(channel_map: ChannelMap, path: str | Path) -> None:
    """Write the map whole or not at all."""
    evidence, frame = channel_map.evidence, channel_map.frame
    prior, traced = channel_map.prior, channel_map.traced
    manifest = {
        "format": "aerocell-map",
        "version": FORMAT_VERSION,
        "quantity": channel_map.quantity,
        "origin_deg": frame and (frame.lat_deg, frame.lon_deg),
        "neighbours": evidence.neighbours,
        "scatter_db": channel_map.scatter_db,
        "std_scale": channel_map.std_scale,
        "weights": channel_map.weights,
        "parameters": {method: list(arrays) for method, arrays in channel_map.parameters.items()},
        "labels": channel_map.labels,
        "cells": [
            {
                "name": cell,
                "rows": len(evidence.levels[cell]),
                "site_m": trend.site_m.tolist(),
                "top_m": trend.top_m,
                "coefficients": trend.coefficients.tolist(),
                "radio": prior and RadioSpec.of(prior.radio),
                "bearing_deg": prior.orus.bearing_deg[l] if prior else 0.0,
            }
            for l, (cell, trend) in enumerate(evidence.trends.items())
        ],
    }
    rows = concatenated(evidence.levels.values())
    arrays = {"position_m": rows.position_m, "level_db": rows.level_db, "count": rows.count}
    for method, parameters in channel_map.parameters.items():
        arrays |= {f"{method}/{name}": array for name, array in parameters.items()}
    if prior is not None and prior.pattern_db is not None:
        manifest["pattern_db"] = prior.pattern_db.tolist()
    if traced is not None:
        manifest["trace"] = _Trace(
            orus=oru_specs(traced.orus),
            antenna=traced.antenna,
            has_buildings=bool(traced.buildings),
            tilt_deg=[None if np.isnan(deg) else deg for deg in traced.orus.tilts_deg.tolist()],
        )
        own = {name: getattr(traced, name) for name in _TRACE_ARRAYS}
        own |= traced.buildings.to_arrays() if traced.buildings else {}
        own |= traced.terrain.to_arrays() | (
            {} if traced.plain is None else {"plain": traced.plain}
        )
        arrays |= {f"trace/{name}": array for name, array in own.items()}

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("map.json", _Manifest.model_validate(manifest).model_dump_json(indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, content.getvalue())


def load_map(path: str | Path) -> ChannelMap:
    source = Source.read(path)
    members = source.members() if source.is_zip else {}
    if "map.json" not in members:
        raise source.error("is not a map file; make one with `aerocell map fit`")
    try:
        version = _Version.model_validate_json(members["map.json"].content).version
        if version > FORMAT_VERSION:
            raise NewerFormat(
                f"{source.name}: has format version {version}; this release reads {FORMAT_VERSION}"
            )
        channel_map = _assemble(_Manifest.model_validate_json(members["map.json"].content), members)
        channel_map.predict(channel_map.cells[-1], np.zeros((1, 3)))  # proves that the parts fit
    except ValidationError as error:
        raise source.error(f"is a damaged map: {describe(error)}") from None
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, EOFError, MemoryError) as error:
        raise source.error(f"is a damaged map: {error}") from None
    return channel_map


def _assemble(manifest: _Manifest, members: dict[str, Source]) -> ChannelMap:
    def array(name: str) -> FloatArray:
        loaded = np.load(io.BytesIO(members[f"{name}.npy"].content), allow_pickle=False)
        if not np.isfinite(loaded).all():
            raise ValueError(f"{name} is not finite")
        return np.ascontiguousarray(loaded, np.float64)

    rows = Samples(array("position_m"), array("level_db"), array("count"))
    total = sum(cell.rows for cell in manifest.cells)
    shapes = rows.position_m.shape, rows.level_db.shape, rows.count.shape
    if shapes != ((total, 3), (total,), (total,)) or np.any(rows.count <= 0):
        raise ValueError("its measurements do not fit its cells")
    frame = LocalFrame(*manifest.origin_deg) if manifest.origin_deg else None
    of_trace = (re.fullmatch(r"trace/(.*)\.npy", name) for name in members)
    trace = {found[1]: array(f"trace/{found[1]}") for found in of_trace if found}
    prior, levels, trends, start = _prior(manifest, trace, frame), {}, {}, 0
    for cell in manifest.cells:
        if not cell.rows and (prior is None or prior.traced is None):
            raise ValueError(f"cell {cell.name[:80]!r} has no measurements")
        levels[cell.name] = rows[np.arange(start, start + cell.rows)]
        trends[cell.name] = Trend(np.array(cell.site_m), np.array(cell.coefficients), cell.top_m)
        start += cell.rows
    if prior is not None:
        coefficients = np.array([cell.coefficients for cell in manifest.cells])
        top_m = np.array([cell.top_m for cell in manifest.cells])
        covariance = Covariance(*array("kriging/covariance").tolist())
        corrected = CorrectedPrior(prior, levels, coefficients, top_m, {}, covariance)
        return replace(StoredLiveMap.of(corrected.with_residuals(), frame), labels=manifest.labels)
    stored = manifest.parameters.items()
    parameters = {str(m): {name: array(f"{m}/{name}") for name in names} for m, names in stored}
    weights = {str(method): weight for method, weight in manifest.weights.items()}
    rest = manifest.scatter_db, manifest.std_scale, manifest.quantity, frame, manifest.labels
    return ChannelMap(Evidence(levels, trends, manifest.neighbours), parameters, weights, *rest)


def _prior(
    manifest: _Manifest, arrays: dict[str, FloatArray], frame: LocalFrame | None
) -> Prior | None:
    cells, trace, traced = manifest.cells, manifest.trace, None
    if cells[0].radio is None:
        return None
    if trace is not None:
        position_m, excess_db, std_db = (arrays[name] for name in _TRACE_ARRAYS)
        links = (len(position_m), len(trace.orus))
        shapes = position_m.shape[1:], excess_db.shape, std_db.shape
        if shapes != ((3,), links, links) or std_db.min() <= 0:
            raise ValueError("its trace does not fit its O-RUs")
        plain, orus = arrays.get("plain"), build_orus(trace.orus)
        tilt_deg = np.array(trace.tilt_deg or [None] * len(orus), np.float64)
        if len(tilt_deg) != len(orus) or (plain is not None and plain.shape != (4, *links)):
            raise ValueError("its antennas do not fit its trace")
        if trace.antenna != "isotropic":
            orus = replace(orus, tilt_deg=tilt_deg) if trace.tilt_deg else as_sectors(orus)
        town = Buildings.from_arrays(arrays, frame) if trace.has_buildings else None
        ground = terrain.FLAT
        if terrain.ARRAYS[0] in arrays:
            ground = terrain.Terrain.from_arrays(arrays, frame)
        traced = Traced(orus, position_m, excess_db, std_db, frame, town, ground, plain)
    sites_m, bearing_deg = np.array([c.site_m for c in cells]), [c.bearing_deg for c in cells]
    orus = Orus(tuple(cell.name for cell in cells), sites_m, np.array(bearing_deg))
    pattern_db = None if manifest.pattern_db is None else np.array(manifest.pattern_db)
    return Prior(orus, cells[0].radio.build(), traced, pattern_db)
