"""All that touches Sionna RT, which is the extra `trace`."""

import ctypes.util
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aerocell.errors import InputError
from aerocell.geo.buildings import Buildings
from aerocell.geo.terrain import Terrain
from aerocell.numerics.arrays import BoolArray, FloatArray, to_db
from aerocell.trace.mesh import Mesh, ground, hills, prisms

RAYS = 100_000  # from each O-RU; ten times as many take five times as long
PATHS = 8  # the strongest; a city's diffuse part stands for the rest

_LLVM_VARIABLE = "DRJIT_LIBLLVM_PATH"
_LLVM_VERSIONS = range(19, 23)  # older ones load, and then abort on the tracer's code
_BOUNCES, _MOST_CANDIDATES = 2, 1_000_000  # the last for each O-RU
_GROUND_REACH_M = 50_000.0  # beyond every link
_WALL_M = 0.3  # a usual outer wall
_FAINTEST = 1e-3  # of a link's strongest path; weaker ones drown in the diffuse power


class Paths(NamedTuple):
    """As a city holds them, each [point, oru, path]."""

    gain_db: FloatArray
    azimuth_deg: FloatArray
    elevation_deg: FloatArray


def require_tracer() -> None:
    """Raises `InputError`, saying what to install, unless the tracer can run."""
    if find_spec("sionna") is None or find_spec("sionna.rt") is None:
        raise InputError("tracing needs Sionna RT: run pip install 'aerocell[trace]'")
    lacking = "tracing needs LLVM 19: install it, as with apt install libllvm19"
    if given := os.environ.get(_LLVM_VARIABLE):
        try:
            ctypes.CDLL(given)
        except OSError:
            raise InputError(f"{lacking}; {_LLVM_VARIABLE}={given} cannot be loaded") from None
    elif found := _find_llvm():
        os.environ[_LLVM_VARIABLE] = found
    elif not ctypes.util.find_library("cuda"):
        raise InputError(f"{lacking}, or name its library in {_LLVM_VARIABLE}")


def _find_llvm() -> str | None:
    for version in _LLVM_VERSIONS:
        for pattern in (f"libLLVM.so.{version}*", f"*/libLLVM.so.{version}*"):
            if found := [*Path("/usr/lib").glob(pattern), *Path("/usr/lib64").glob(pattern)]:
                return str(found[0])
    return None


def _shape(name: str, mesh: Mesh) -> Any:
    import mitsuba

    shape = mitsuba.Mesh(name, len(mesh.vertex_m), len(mesh.face))
    buffers = mitsuba.traverse(shape)
    buffers["vertex_positions"] = mesh.vertex_m.astype(np.float32).ravel()
    buffers["faces"] = mesh.face.astype(np.uint32).ravel()
    buffers.update()
    return shape


class Tracer:
    """Concrete buildings on ground of medium dryness, with two bounces and diffraction.
    All its heights are altitudes."""

    def __init__(self, buildings: Buildings, terrain: Terrain, carrier_ghz: float) -> None:
        require_tracer()
        from sionna import rt

        self._scene = scene = rt.load_scene()
        scene.frequency = carrier_ghz * 1e9
        # The formulas of ITU-R P.2040 for both, which Sionna's own materials refuse under 1 GHz.
        f, soil_f = carrier_ghz, min(carrier_ghz, 10)
        soil = hills(terrain) if terrain else ground(_GROUND_REACH_M)
        parts = [("ground", soil, 15 * soil_f**-0.1, 0.035 * soil_f**1.63, 10.0)]
        if len(buildings):
            parts.append(("walls", prisms(buildings), 5.24, 0.0462 * f**0.7822, _WALL_M))
        scene.edit(
            add=[
                rt.SceneObject(
                    _shape(name, mesh),
                    name,
                    radio_material=rt.RadioMaterial(f"{name}-material", depth_m, real, siemens),
                )
                for name, mesh, real, siemens, depth_m in parts
            ]
        )
        scene.tx_array = scene.rx_array = rt.PlanarArray(
            num_rows=1, num_cols=1, pattern="iso", polarization="V"
        )
        self._solver = rt.PathSolver(deterministic=True)

    def paths(self, sites_m: FloatArray, position_m: FloatArray, rays: int = RAYS) -> Paths:
        """Between sites and points, each [n, 3]."""
        from sionna import rt

        scene, links = self._scene, (len(position_m), len(sites_m), -1)
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        # A path is the same both ways. Rays start from the O-RUs, since there are fewer of those.
        for kind, places_m in ((rt.Transmitter, sites_m), (rt.Receiver, position_m)):
            for n, place_m in enumerate(places_m.tolist()):
                scene.add(kind(f"{kind.__name__}-{n}", place_m))
        found = self._solver(
            scene, _BOUNCES, _MOST_CANDIDATES, rays, refraction=False, diffraction=True
        )
        count = found.theta_t.shape[-1]
        power, zenith, angle, is_direct = np.zeros((4, *links[:2], count + PATHS))
        if count:
            power[..., :count] = sum(part.numpy().reshape(links) ** 2 for part in found.a)
            zenith[..., :count] = found.theta_t.numpy().reshape(links)
            angle[..., :count] = found.phi_t.numpy().reshape(links)
            is_direct[..., :count] = ~found.interactions.numpy().any(axis=0).reshape(links)
        return _strongest(np.nan_to_num(power).clip(max=0.5), is_direct, zenith, angle)


def _strongest(
    power: FloatArray, is_direct: FloatArray, zenith: FloatArray, angle: FloatArray
) -> Paths:
    """The line of sight, and then the strongest others. Sionna's angles start up and east."""
    direct = power * is_direct
    others = np.argsort(direct - power, axis=2, kind="stable")[..., : PATHS - 1]
    order = np.dstack([direct.argmax(axis=2), others])
    kept = np.take_along_axis(power - direct, order, axis=2)
    kept[..., 0] = direct.max(axis=2)
    is_heard = kept > _FAINTEST * kept.max(axis=2, keepdims=True)
    azimuth_deg, elevation_deg = (
        90 - np.degrees(np.take_along_axis(each, order, axis=2)) for each in (angle, zenith)
    )
    gain_db = np.where(is_heard, to_db(kept + 1e-300), -np.inf)
    return Paths(gain_db, is_heard * (azimuth_deg % 360), is_heard * elevation_deg)


def in_sight(mesh: Mesh, sites_m: FloatArray, position_m: FloatArray) -> BoolArray:
    """Whether nothing stands between each point and each site, [point, oru]."""
    require_tracer()
    import mitsuba
    import sionna.rt  # noqa: F401, which chooses Mitsuba's variant

    scene = mitsuba.load_dict({"type": "scene", "walls": _shape("walls", mesh)})
    start_m = np.tile(sites_m, (len(position_m), 1)).T
    offset_m = position_m.repeat(len(sites_m), axis=0).T - start_m
    length_m = np.maximum(np.linalg.norm(offset_m, axis=0), 1e-6)
    rays: Any = mitsuba.Ray3f(mitsuba.Point3f(start_m), mitsuba.Vector3f(offset_m / length_m))
    rays.maxt = mitsuba.Float(length_m)
    return np.asarray(~scene.ray_test(rays).numpy().reshape(len(position_m), len(sites_m)))
