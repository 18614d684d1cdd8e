"""Reads terrain from SRTM's `.hgt`, plain or packed, and from GeoTIFF."""

import gzip
import io
import math
import re
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy import ndimage

from aerocell.errors import InputError, missing_extra
from aerocell.files import Source
from aerocell.geo.account import Account
from aerocell.geo.frame import LocalFrame
from aerocell.geo.terrain import METRES_A_DEGREE, Terrain, is_on, on_earth, sampled
from aerocell.numerics.arrays import FloatArray

_REACH_M = 10_500.0  # around the flights: as far as any site counts
_MOST_NODES = 4_000_000  # finer ground is thinned, and keeps its peaks
_MOST_PIXELS = 200_000_000
_HGT_SIDES = (1201, 3601)
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_FEET = re.compile(r"^(ft|feet|foot|us.*(ft|feet|foot))$|VERT.*UNIT\[\"[^\"]*foot", re.IGNORECASE)


def read_terrain(
    sources: Sequence[Source], places_deg: FloatArray, void_m: float | None = None
) -> Terrain:
    """The ground around some places, [point, 2]. Where files overlap, the highest reading stands.

    Args:
        void_m: the elevation of whatever the files lack, if the user states it.
    """
    middle = LocalFrame.around(*places_deg.T)
    off_deg = (places_deg - [middle.lat_deg, middle.lon_deg] + 180) % 360 - 180
    reach_deg = _REACH_M / METRES_A_DEGREE / np.array([1, math.cos(math.radians(middle.lat_deg))])
    box = np.add([off_deg.min(axis=0), off_deg.max(axis=0)], [middle.lat_deg, middle.lon_deg])
    box += [-reach_deg, reach_deg]
    tiles = [tile for source in sources for tile in _tiles(source, box)]
    names = ", ".join(source.name for source in sources)
    terrain = _joined(tiles, box, void_m) if tiles else None
    if terrain is None or np.isnan(terrain.elevation_m).all():
        raise InputError(
            f"--terrain {names}: has no ground near the flight, which is at "
            f"{middle.lat_deg:.3f}, {middle.lon_deg:.3f}"
        )
    rows_m, columns_m = terrain.cell_m
    low_m, high_m = np.nanmin(terrain.elevation_m), np.nanmax(terrain.elevation_m)
    terrain.account.read.append(
        f"{names}: the ground, every {rows_m:.0f} by {columns_m:.0f} m, from {low_m:.0f} to "
        f"{high_m:.0f} m above sea level"
    )
    return terrain


def _tiles(source: Source, box: FloatArray) -> Iterator[Terrain]:
    """What a file holds of a box: its south-west and north-east corners, [2, 2]."""
    if source.is_zip:
        wanted = re.compile(r"(?!__MACOSX).*\.(hgt|tiff?)$", re.IGNORECASE)
        files = [member for name, member in source.members().items() if wanted.match(name)]
        if not files:
            raise source.error("is an archive with no .hgt or GeoTIFF in it")
    else:
        files = [_gunzipped(source) if source.content.startswith(b"\x1f\x8b") else source]
    for file in files:
        tile = _geotiff(file, box) if file.content.startswith(_TIFF) else _hgt(file)
        if tile is not None and (part := _part(tile, box)) is not None:
            yield part


def _gunzipped(source: Source) -> Source:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(source.content)) as file:
            return Source(source.name, file.read(2 * max(_HGT_SIDES) ** 2 + 1))
    except (OSError, EOFError, zlib.error) as error:
        raise source.error(f"is a damaged or cut-off archive ({error})") from None


def _hgt(source: Source) -> Terrain:
    side = next((n for n in _HGT_SIDES if len(source.content) == 2 * n * n), None)
    if side is None:
        raise source.error(
            f"is neither a GeoTIFF nor a whole .hgt tile, which has 1201 or 3601 elevations a "
            f"side: it has {len(source.content):,} bytes"
        )
    named = re.search(r"([NS])([0-8]\d)_?([EW])([01]\d\d)", PurePath(source.name).name.upper())
    if named is None:
        raise source.error("a .hgt tile is placed by its name, which must be like N43E007.hgt")
    south = int(named[2]) * (1 if named[1] == "N" else -1)
    west = int(named[4]) * (1 if named[3] == "E" else -1)
    stored_m = np.frombuffer(source.content, ">i2").reshape(side, side).astype(np.float32)
    elevation_m = on_earth(stored_m)
    if np.mean(np.abs(np.diff(stored_m[::8], axis=1)) >= 256) > 0.2:
        raise source.error("is too rough to be ground; a .hgt tile has the high byte first")
    return Terrain((south + 1, west, 1 / (side - 1), 1 / (side - 1)), elevation_m)


def _geotiff(source: Source, box: FloatArray) -> Terrain | None:
    try:
        import rasterio
        from rasterio.vrt import WarpedVRT
    except ImportError:
        raise missing_extra(f"{source.name}: GeoTIFF", "rasterio", "terrain") from None
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.MemoryFile(source.content) as memory,
            memory.open(driver="GTiff") as file,
        ):
            if file.crs is None or file.transform.is_identity:
                raise source.error("does not say where on Earth it is; see gdal_edit -a_srs")
            if file.count > 2 or file.dtypes[0] == "uint8":
                raise source.error("is a picture, and not a grid of elevations")
            is_feet = _FEET.search(file.units[0] or "") or _FEET.search(file.crs.to_wkt())
            scale_m = np.array([file.scales[0], file.offsets[0]]) * (0.3048 if is_feet else 1)
            t = file.transform
            if file.crs.to_epsg() == 4326 and t.is_rectilinear and t.a > 0 > t.e:
                return _window(source, file, box, *scale_m)
            options = {"dtype": "float32", "nodata": np.nan, "src_nodata": file.nodata}
            bilinear = rasterio.enums.Resampling.bilinear
            with WarpedVRT(file, crs="EPSG:4326", resampling=bilinear, **options) as warped:
                return _window(source, warped, box, *scale_m)
    except InputError:
        raise
    except Exception as error:  # GDAL's errors have no common class
        cause = " ".join(str(error.__cause__ or error).split())
        raise source.error(f"is not a readable GeoTIFF ({cause[-200:]})") from None


def _window(
    source: Source, file: Any, box: FloatArray, scale_m: float, offset_m: float
) -> Terrain | None:
    """GDAL's transform is of a pixel's corner, whatever convention the file has."""
    t = file.transform
    whole = Terrain((t.f + t.e / 2, t.c + t.a / 2, -t.e, t.a), np.broadcast_to(0.0, file.shape))
    if (part := _part(whole, box)) is None:
        return None
    if part.elevation_m.size > _MOST_PIXELS:
        raise source.error("is too fine for so large an area; thin it with gdalwarp -tr -r max")
    first = np.rint(whole.node(*part.grid_deg[:2]))[:, 0].astype(int)
    window = tuple((a, a + n) for a, n in zip(first.tolist(), part.elevation_m.shape, strict=True))
    stored = file.read(1, window=window, masked=True, out_dtype="float32").filled(np.nan)
    return Terrain(part.grid_deg, on_earth(stored * np.float32(scale_m) + np.float32(offset_m)))


def _part(tile: Terrain, box: FloatArray) -> Terrain | None:
    (bottom, top), (left, right) = tile.node(*box.T)
    top, left = max(math.floor(top), 0), max(math.floor(left), 0)
    part_m = tile.elevation_m[
        top : max(math.ceil(bottom) + 1, 0), left : max(math.ceil(right) + 1, 0)
    ]
    north, west, lat_step, lon_step = tile.grid_deg
    grid_deg = north - top * lat_step, west + left * lon_step, lat_step, lon_step
    return Terrain(grid_deg, part_m) if part_m.size else None


def _joined(tiles: list[Terrain], box: FloatArray, void_m: float | None) -> Terrain:
    """On the nodes of the finest tile, over all of them; or over the box, if voids have a value."""
    finest = min(tiles, key=lambda tile: tile.grid_deg[2])
    corners_deg = [*box] if void_m is not None else []
    for tile in tiles:
        (north, west, lat_step, lon_step), (rows, columns) = tile.grid_deg, tile.elevation_m.shape
        corners_deg += [
            (north, west),
            (north - (rows - 1) * lat_step, west + (columns - 1) * lon_step),
        ]
    node = finest.node(*np.array(corners_deg).T).round(3)
    first, last = np.floor(node.min(axis=1)), np.ceil(node.max(axis=1))
    stride = math.ceil(math.sqrt(np.prod(last - first + 1) / _MOST_NODES))
    north, west, lat_step, lon_step = finest.grid_deg
    lat, lon = (
        start + step * np.arange(a, max(b, a + 1) + stride, stride)
        for start, step, a, b in zip((north, west), (-lat_step, lon_step), first, last, strict=True)
    )
    elevation_m = np.full((len(lat), len(lon)), np.nan, np.float32)
    for tile in tiles:
        is_void, known_m = np.isnan(tile.elevation_m), np.nan_to_num(tile.elevation_m, nan=-500)
        if (width := round(stride * lat_step / tile.grid_deg[2])) > 1:
            known_m = ndimage.maximum_filter(known_m, width | 1)
        at = np.array(np.meshgrid(tile.node(lat, lat)[0], tile.node(lon, lon)[1], indexing="ij"))
        is_known = is_on(known_m, at) & (sampled(is_void.astype(np.float32), at) < 1e-4)
        np.fmax(elevation_m, np.where(is_known, sampled(known_m, at), np.nan), out=elevation_m)
    account = Account()
    if void_m is not None:
        elevation_m[np.isnan(elevation_m)] = void_m
        account.guessed.append(f"where the terrain is not known it is at {void_m:g} m, as stated")
    grid_deg = float(lat[0]), float(lon[0]), stride * lat_step, stride * lon_step
    return Terrain(grid_deg, elevation_m, None, account)
