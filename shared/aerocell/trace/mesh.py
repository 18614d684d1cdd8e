"""Buildings and the ground as triangles, all of which face outward."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from aerocell.geo.buildings import Buildings
from aerocell.geo.terrain import Terrain, sampled
from aerocell.numerics.arrays import FloatArray, IntArray

_FACET_M, _MOST_NODES = 25.0, 250_000


class Mesh(NamedTuple):
    """Faces that meet share their vertices, by which a tracer finds the edges that diffract."""

    vertex_m: FloatArray  # [vertex, 3]
    face: IntArray  # [face, 3]


def ground(reach_m: float) -> Mesh:
    corners = np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    return Mesh(reach_m * corners, np.array([[0, 1, 2], [0, 2, 3]]))


def hills(terrain: Terrain) -> Mesh:
    """Its cells are cut finer, since two triangles cannot follow a cell that is twisted."""
    nodes_m = terrain.nodes_m()
    most = math.sqrt(_MOST_NODES / nodes_m[..., 0].size)
    rows, columns = (
        np.linspace(0, n - 1, max(round((n - 1) * min(math.ceil(cell_m / _FACET_M), most)), 1) + 1)
        for n, cell_m in zip(nodes_m.shape, terrain.cell_m, strict=False)
    )
    at = np.array(np.meshgrid(rows, columns, indexing="ij"))
    vertex_m = np.column_stack([sampled(nodes_m[..., axis], at).ravel() for axis in range(3)])
    n = np.arange(len(vertex_m)).reshape(at.shape[1:])
    quads = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1).reshape(-1, 4)
    return Mesh(vertex_m, np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]))


def prisms(buildings: Buildings) -> Mesh:
    footprint = shapely.orient_polygons(buildings.footprint)
    triangles, owner = _walls(footprint, buildings)
    flat = shapely.constrained_delaunay_triangles(shapely.make_valid(footprint))
    parts, building = shapely.get_parts(flat, return_index=True)
    corner_m = shapely.get_coordinates(shapely.orient_polygons(parts)).reshape(-1, 4, 2)[:, :3]
    roofs = _at_height(corner_m, buildings.top_m[building])
    overhangs = buildings.bottom_m[building] > 0
    floors = _at_height(corner_m[:, ::-1], buildings.bottom_m[building])[overhangs]
    triangles = np.concatenate([triangles, roofs, floors]).reshape(-1, 3)
    owner = np.concatenate([owner, building, building[overhangs]]).repeat(3)
    # Neighbours keep their own vertices, or an edge would have more than two faces.
    vertices, index = np.unique(np.column_stack([triangles, owner]), axis=0, return_inverse=True)
    return Mesh(vertices[:, :3], index.reshape(-1, 3))


def _at_height(corner_m: FloatArray, height_m: FloatArray) -> FloatArray:
    """From [face, corner, 2] to [face, corner, 3]."""
    return np.dstack([corner_m, np.broadcast_to(height_m[:, None], corner_m.shape[:2])])


def _walls(footprint: np.ndarray, buildings: Buildings) -> tuple[FloatArray, IntArray]:
    rings, building = shapely.get_rings(footprint, return_index=True)
    corner_m, ring = shapely.get_coordinates(rings, return_index=True)
    is_side = (ring[:-1] == ring[1:]) & np.any(corner_m[:-1] != corner_m[1:], axis=1)
    side_m = np.stack([corner_m[:-1], corner_m[1:]], axis=1)[is_side]
    owner = building[ring[:-1][is_side]]
    low, high = (_at_height(side_m, h[owner]) for h in (buildings.bottom_m, buildings.top_m))
    quads = np.concatenate([low, high[:, ::-1]], axis=1)
    return np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]), np.tile(owner, 2)
