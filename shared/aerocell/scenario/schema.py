"""The scenario file. Every field has a default, and the defaults are the paper's."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import yaml
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from aerocell import fields
from aerocell.errors import InputError, describe, validated
from aerocell.fields import Document, Integer, Number
from aerocell.files import Source
from aerocell.geo import Mission, read_mission
from aerocell.geo.tables.sites import SiteOptions, Sites, read_sites
from aerocell.geo.terrain import FLAT, Terrain
from aerocell.numerics.arrays import FloatArray, IntArray
from aerocell.radio import Orus
from aerocell.radio.geometry import ORU_HEIGHT_M
from aerocell.radio.rates import check_rate
from aerocell.rrm.problem import P_MAX_DBM, SE_MIN, Demands
from aerocell.rrm.schemes import SchemeName
from aerocell.scenario.failures import Failure
from aerocell.world.flaws import FLAWS, Flaw
from aerocell.world.propagation import Propagation

BUILT_IN = ("corridor", "city", "failures", "paper")


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if list(values) != sorted(values):
        raise ValueError("must go from the least to the greatest")
    return values


def _named_flaws(given: object) -> object:
    """`all`, `none`, or names: in a list, or with commas between."""
    names = given.split(",") if isinstance(given, str) else given
    if not isinstance(names, list | tuple):
        raise ValueError(f"must be all, none, or a list of {', '.join(FLAWS)}")
    words = {re.sub(r"[-\s]+", "_", str(name).strip().lower()) for name in names}
    if words in ({"all"}, {"none"}):
        return FLAWS if words == {"all"} else ()
    if unknown := words.difference(FLAWS):
        raise ValueError(
            f"{min(unknown)[:80]!r} is not a flaw; write all, none, or some of {', '.join(FLAWS)}"
        )
    return tuple(flaw for flaw in FLAWS if flaw in words)


_Height = Annotated[Number, Field(ge=0, le=10_000)]
_Side = Annotated[Number, Field(ge=10, le=100_000)]
_Sigma = Annotated[Number, Field(ge=0, le=30)]
_Decibels = Annotated[Number, Field(ge=-60, le=60)]
_Spread = Annotated[Number, Field(ge=0, le=180)]
_Rising = AfterValidator(_rising)


class PropagationSpec(Document):
    shadowing_db: tuple[_Sigma, _Sigma] | Literal["3gpp"] = (4.0, 6.0)
    k_factor_db: Annotated[tuple[_Decibels, _Decibels], _Rising] = Propagation.k_factor_db
    spread_deg: Annotated[tuple[_Spread, _Spread, _Spread], _Rising] = Propagation.spread_deg
    correlation_m: Number = Field(Propagation.correlation_m, ge=1, le=10_000)

    def build(self) -> Propagation:
        shadowing_db = None if self.shadowing_db == "3gpp" else self.shadowing_db
        return Propagation(shadowing_db, self.k_factor_db, self.spread_deg, self.correlation_m)


class OruPlan(Document):
    count: Integer = Field(100, ge=1, le=fields.MAX_ORUS)
    height_m: _Height = ORU_HEIGHT_M
    site_columns: tuple[str, ...] = ()
    sites: str | None = None
    site_rows: tuple[str, ...] = ()
    site_height_m: _Height | None = None

    def read_sites(self, are_cells: bool = False) -> Sites | None:
        options = SiteOptions(self.site_columns, self.site_rows, self.site_height_m, are_cells)
        return read_sites(Source.read(self.sites), options) if self.sites else None


class UavPlan(Document):
    count: Integer = Field(100, ge=1, le=fields.MAX_UAVS)
    traffic: Literal["random_legs", "lanes"] = "random_legs"
    missions: list[str] = Field(default_factory=list)
    mission_altitude_m: _Height | None = None
    ground_m: Number | None = None
    lanes: Integer = Field(4, ge=1, le=100)
    speed_mps: Number = Field(20.0, ge=0.1, le=150)
    altitude_m: Annotated[tuple[_Height, _Height], _Rising] = (50.0, 150.0)
    se_min: fields.SeMin | None = None
    se_lifeline: fields.SeLifeline | None = None
    rate_kbps: fields.RateKbps | None = None
    lifeline_kbps: fields.LifelineKbps | None = None
    p_max_dbm: fields.PowerDbm = P_MAX_DBM
    priority_share: Number = Field(0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _stated_once(self) -> Self:
        fields.check_stated_once(self.model_dump(exclude_none=True))
        return self

    @property
    def floor(self) -> float:
        """As an SE; `Scenario.demands` also knows what a rate needs."""
        return SE_MIN if self.se_min is None else self.se_min

    def read_missions(self, terrain: Terrain = FLAT) -> list[Mission]:
        heights = self.mission_altitude_m, self.ground_m
        return [read_mission(path, *heights, terrain) for path in self.missions]

    def priorities(self, uavs: int) -> IntArray:
        """1 for `priority_share` of the UAVs, evenly spread, and 0 for the rest."""
        return np.diff(np.floor(np.arange(uavs + 1) * self.priority_share + 1e-9)).astype(np.int64)


class MeasurementPlan(Document):
    interval_s: Number = Field(1.0, ge=0.01, le=60)
    oru_share: Number = Field(0.25, gt=0, le=1)
    gain_noise_db: _Sigma = 1.0
    sinr_noise_db: Number = Field(0.5, ge=0, le=20)
    earlier_traffic_s: Number = Field(0.0, ge=0, le=3600)


class LateControl(Document):
    """How bad the flaw of this name is, where a scenario has it."""

    periods: Integer = Field(1, ge=0, le=10)
    lost_share: Number = Field(0.0, ge=0, le=1)


class Scenario(Document):
    version: Literal[1] = 1
    seed: fields.Seed = 0
    duration_s: float = Field(30.0, gt=0)
    period_ms: Integer = Field(100, ge=10, le=10_000)
    scheme: SchemeName | None = None
    combining: Literal["lsfd", "central"] = "lsfd"
    max_subbands: fields.MaxSubbands = 1
    area_m: tuple[_Side, _Side] = (1000.0, 1000.0)
    city: str | None = None
    terrain: tuple[str, ...] = ()
    void_elevation_m: Number | None = Field(None, gt=-500, lt=9000)
    flaws: Annotated[tuple[Flaw, ...], BeforeValidator(_named_flaws)] = ()
    late_control: LateControl = LateControl()
    failures: tuple[Failure, ...] = Field((), max_length=1000)
    radio: fields.RadioSpec = fields.RadioSpec()
    propagation: PropagationSpec = PropagationSpec()
    orus: OruPlan = OruPlan()
    uavs: UavPlan = UavPlan()
    measurements: MeasurementPlan = MeasurementPlan()

    @model_validator(mode="after")
    def _lasts_a_period(self) -> Self:
        if 1000 * self.duration_s < self.period_ms:
            raise ValueError(f"duration_s: {self.duration_s:g} is shorter than one period")
        return self

    @model_validator(mode="after")
    def _carries_its_rates(self) -> Self:
        for name in fields.RATE_OF.values():
            check_rate(f"uavs.{name}", getattr(self.uavs, name), self.radio.build())
        return self

    def demands(self, uavs: int) -> Demands:
        """What it asks for each of so many UAVs, on one band."""
        plan, rates = self.uavs, dict[str, Any]()
        alike = Demands.alike(uavs, plan.floor, plan.p_max_dbm, plan.se_lifeline)
        for se, name in fields.RATE_OF.items():
            if (rate_kbps := getattr(plan, name)) is not None:
                rates |= {se: np.zeros(uavs), name: np.full(uavs, rate_kbps)}
        return replace(alike, priority=plan.priorities(uavs), **rates).on(self.radio.build())

    def changed(self, **changes: Any) -> "Scenario":
        """A validated copy. A dict changes fields within a section, and None changes nothing.
        A floor or a lifeline in one unit replaces that in the other."""
        document = self.model_dump()
        for name, change in changes.items():
            if isinstance(change, dict):
                given = {key: value for key, value in change.items() if value is not None}
                replaced = [
                    key for pair in fields.RATE_OF.items() if given.keys() & pair for key in pair
                ]
                document[name] |= dict.fromkeys(replaced) | given
            elif change is not None:
                document[name] = change
        return validated(Scenario, document)

    def random_orus(self, rng: np.random.Generator) -> Orus:
        low, high = (0, 0, self.orus.height_m), (*self.area_m, self.orus.height_m)
        return Orus.at(rng.uniform(low, high, (self.orus.count, 3)))

    def random_positions_m(self, uavs: int, rng: np.random.Generator) -> FloatArray:
        low, high = self.uavs.altitude_m
        return rng.uniform((0, 0, low), (*self.area_m, high), (uavs, 3))


class _Loader(yaml.SafeLoader):
    """Reads 1e3 as a number, and refuses a key given twice instead of keeping the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        fields.check_unique(
            f"line {node.start_mark.line + 1}", (str(k.value) for k, _ in node.value)
        )
        return super().construct_mapping(node, deep)

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise InputError("YAML aliases are not supported")
        return super().compose_node(parent, index)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def load_scenario(name: str | Path) -> Scenario:
    """Read a built-in scenario or a YAML file. Paths in a file are relative to it."""
    folder = Path(__file__).parent if name in BUILT_IN else Path(name).parent
    if name in BUILT_IN:
        source = Source(str(name), (folder / f"{name}.yaml").read_bytes())
    elif not Path(name).exists():
        raise InputError(f"{name}: is not a file, nor one of the scenarios {', '.join(BUILT_IN)}")
    else:
        source = Source.read(name, 2**20)
    text = source.text()
    try:
        scenario = Scenario.model_validate(yaml.load(text, _Loader))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise source.error(f"line {line}: {error.problem}") from None
    except ValidationError as error:
        raise source.error(describe(error)) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise source.error(" ".join(str(error).split())) from None
    sites = scenario.orus.sites
    return scenario.changed(
        city=scenario.city and str(folder / scenario.city),
        terrain=[str(folder / tile) for tile in scenario.terrain],
        orus={"sites": sites and str(folder / sites)},
        uavs={"missions": [str(folder / mission) for mission in scenario.uavs.missions]},
    )
