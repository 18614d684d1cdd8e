"""How well the network will hear each UAV on its way, which the rApp publishes for warnings."""

from typing import Literal

from pydantic import BaseModel, Field

from aerocell import fields
from aerocell.oran.o1 import Time


class Way(BaseModel):
    """Points that are `step_s` apart, from now on.

    Attributes:
        gain_db: to all working O-RUs together.
    """

    position_m: list[fields.Position]
    gain_db: list[fields.Number] = Field(min_length=1)


class WaysAhead(BaseModel):
    version: Literal[1] = 1
    time_s: Time
    step_s: fields.Number = Field(gt=0)
    uavs: dict[str, Way] = Field(max_length=fields.MAX_UAVS)
