"""O1-like measurement reports, and the other JSON that the apps exchange."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, TypeAdapter, model_validator

from aerocell import fields
from aerocell.fields import Document, Number
from aerocell.geo.frame import LocalFrame

Speed = Annotated[Number, Field(ge=-1000, le=1000)]
Time = Annotated[Number, Field(ge=-1e12, le=1e12, description="On the node's own clock")]


class Origin(Document):
    """Where on Earth east 0, north 0 is."""

    lat_deg: Number = Field(ge=-90, le=90)
    lon_deg: Number = Field(ge=-180, le=180)

    def frame(self) -> LocalFrame:
        return LocalFrame(self.lat_deg, self.lon_deg)


class UavState(Document):
    id: fields.Id
    position_m: fields.Position
    velocity_mps: tuple[Speed, Speed, Speed] = (0.0, 0.0, 0.0)


class UavMeasurement(UavState):
    gain_db: dict[str, fields.GainDb] = Field(
        default_factory=dict, description="By O-RU id; any subset of the O-RUs"
    )


class MeasurementReport(Document):
    """What one node measured at one time. It stands alone, so that no setup can be missed."""

    version: Literal[1] = 1
    node_id: fields.Id
    time_s: Time
    radio: fields.RadioSpec = fields.RadioSpec()
    origin: Origin | None = None
    orus: fields.OruList
    uavs: list[UavMeasurement] = Field(max_length=fields.MAX_UAVS, fail_fast=True)

    @model_validator(mode="after")
    def _ids_agree(self) -> Self:
        fields.check_unique("orus", (oru.id for oru in self.orus))
        fields.check_unique("uavs", (uav.id for uav in self.uavs))
        fields.check_size(len(self.uavs), len(self.orus), self.radio.build())
        known = {oru.id for oru in self.orus}
        for k, uav in enumerate(self.uavs):
            if not known.issuperset(uav.gain_db):
                unknown = min(uav.gain_db.keys() - known)
                raise ValueError(f"uavs[{k}].gain_db: {unknown[:80]!r} is not among the orus")
        return self


class Positions(Document):
    """The UAVs of a node's newest indication, from the xApp to the rApp."""

    time_s: Time
    uavs: list[UavState] = Field(max_length=fields.MAX_UAVS)


class NodeState(BaseModel):
    """What an xApp replica tells the others, and the rApp, of a node that it serves."""

    uav_ids: list[str]
    failed_orus: list[str]


class MappedNetwork(Document):
    """What the rApp has a map of. `carrier_ghz` is None for a map of logs, which do not say."""

    orus: list[fields.OruSpec]
    carrier_ghz: Number | None


MAPPED_NETWORKS = TypeAdapter(dict[str, MappedNetwork])


class MapQuery(Document):
    """An xApp's question to the map, for a decision request that brings no CSI."""

    id: fields.Id
    node_id: str
    oru_ids: list[fields.Id] = Field(min_length=1, max_length=fields.MAX_ORUS)
    positions_m: list[fields.Position] = Field(min_length=1, max_length=fields.MAX_UAVS)


class Coverage(Document):
    """The gain to the best O-RU on a grid at one height, [north][east], for display."""

    west_m: Number
    south_m: Number
    step_m: Number
    height_m: Number
    gain_db: list[list[Number]]
