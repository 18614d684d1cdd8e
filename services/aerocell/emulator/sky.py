"""What is true in each period, whatever the O-DU does: the fleet, its links and its errors."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from aerocell.emulator import traffic
from aerocell.emulator.world import World
from aerocell.radio.arrays import BoolArray, FloatArray
from aerocell.world import flaws
from aerocell.world.links import TrueLinks


class Draw(IntEnum):
    """What random numbers are for. Each purpose has a stream of its own."""

    FIRST_MEASURED_ORU = 1
    FADING = 2
    SINR_NOISE = 3
    GAIN_NOISE = 4
    POSITION_ERROR = 5
    POWER_ERROR = 6
    INTERFERENCE = 7
    INTERFERENCE_NOISE = 8
    LOST_CONTROL = 9


def generator(world: World, purpose: Draw, number: int) -> np.random.Generator:
    """Draws depend on the period alone, so that every scheme meets the same luck."""
    return np.random.default_rng([world.scenario.seed, purpose, number % 2**63])


@dataclass(frozen=True)
class Sky:
    """One period. Arrays are in the order of `fleet.ids`.

    Attributes:
        number: counts periods from the start of the flight; earlier traffic has negative ones.
        joined: the UAVs that were not there in the last period, [uav].
        truth: at the middle of the period.
        position_error_m: reported less true position, [uav, 3].
        power_error_db: sent less reported power, [uav].
    """

    number: int
    fleet: traffic.Positions
    joined: BoolArray
    truth: TrueLinks
    position_error_m: FloatArray
    power_error_db: FloatArray


def sky_at(world: World, number: int, last: Sky | None) -> Sky:
    """The sky in a later period than `last`."""
    period_s, flawed = world.scenario.period_ms / 1000, world.scenario.flaws
    fleet = traffic.positions(world.slots, number * period_s, period_s)
    truth, uavs = world.truth(fleet.middle_m), len(fleet.ids)
    joined = np.array(fleet.ids) != np.array(last.fleet.ids if last else "")
    position_error_m = last.position_error_m if last else np.zeros((uavs, 3))
    power_error_db = last.power_error_db if last else np.zeros(uavs)
    if "position_error" in flawed:
        rng, periods = (
            generator(world, Draw.POSITION_ERROR, number),
            number - last.number if last else 1,
        )
        position_error_m = flaws.position_error_m(position_error_m, joined, periods, rng)
    if "coarse_power" in flawed:
        rng = generator(world, Draw.POWER_ERROR, number)
        power_error_db = flaws.power_error_db(power_error_db, joined, rng)
    if "outside_interference" in flawed:
        rng, last_db = (
            generator(world, Draw.INTERFERENCE, number),
            last.truth.noise_rise_db if last else None,
        )
        truth = replace(truth, noise_rise_db=flaws.noise_rise_db(last_db, len(world.orus), rng))
    return Sky(number, fleet, joined, truth, position_error_m, power_error_db)
