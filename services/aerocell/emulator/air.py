"""The air: what is true in each period, and what is received when the radios send."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from aerocell.emulator import traffic
from aerocell.emulator.failures import Failures, Outage
from aerocell.emulator.world import World
from aerocell.numerics.arrays import BoolArray, FloatArray, from_db, to_db
from aerocell.radio import Fading
from aerocell.rrm.problem import Decision
from aerocell.world import flaws
from aerocell.world.reception import receive
from aerocell.world.truth import TrueLinks

_SAMPLES = 96  # of the fading: a tenth of a dB or so, well under a measurement's noise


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
        reported: the fleet as the UAVs report it.
        position_error_m: of their receivers, [uav, 3].
        power_error_db: sent less reported power, [uav].
    """

    number: int
    fleet: traffic.Motion
    joined: BoolArray
    truth: TrueLinks
    outage: Outage
    reported: traffic.Motion
    position_error_m: FloatArray
    power_error_db: FloatArray


class Sounding(NamedTuple):
    """What an O-DU knows of its UAVs as a period begins. Arrays are in the order of the ids.

    Attributes:
        position_m: as the UAVs report it, [uav, 3].
        gain_db: for its own rule alone, [uav, oru]. No message carries it.
        is_down: the O-RUs that it knows to be out of service, [oru].
    """

    number: int
    ids: tuple[str, ...]
    joined: BoolArray
    position_m: FloatArray
    velocity_mps: FloatArray
    gain_db: FloatArray
    is_down: BoolArray


class Measurement(NamedTuple):
    """What an O-DU measures of a period: [uav] or NaN, and each O-RU's noise rise if it has one."""

    sinr_db: FloatArray
    interference_db: FloatArray | None


class Air:
    """Holds the truth and the clock. `sky` is that of the period which has begun."""

    def __init__(self, world: World, number: int = 0) -> None:
        self._world, self._failures = world, Failures(world.scenario.failures, world.orus)
        self._rise_db: FloatArray | None = None
        self.sky = self._sky(number, None)

    def advance(self, periods: int = 1) -> None:
        self.sky = self._sky(self.sky.number + periods, self.sky)

    def sounding(self) -> Sounding:
        sky, fleet = self.sky, self.sky.reported
        motion, links = (fleet.start_m, fleet.velocity_mps), (sky.truth.gain_db, sky.outage.is_down)
        return Sounding(sky.number, fleet.ids, sky.joined, *motion, *links)

    def receive(self, config: Decision, pilot_mw: FloatArray) -> tuple[FloatArray, Measurement]:
        """The SE that each UAV really gets when all do as they are told, and what is measured."""
        world, sky, radio = self._world, self.sky, self._world.radio
        draw = partial(generator, world, number=sky.number)
        fading = Fading.draw(draw(Draw.FADING), _SAMPLES, len(pilot_mw), radio)
        sent = replace(config, power_mw=config.power_mw * from_db(sky.power_error_db))
        hardware = flaws.hardware_of(world.scenario.flaws)
        sinr, se, rise_db = receive(sky.truth, sent, radio, pilot_mw, fading, hardware)
        noise_db = world.scenario.measurements.sinr_noise_db
        noisy_db = draw(Draw.SINR_NOISE).normal(to_db(np.maximum(sinr, 1e-10)), noise_db)
        sinr_db = self._failures.readings_db(noisy_db, sky.fleet.ids, self._middle_s(sky.number))
        rise_db = draw(Draw.INTERFERENCE_NOISE).normal(rise_db, flaws.INTERFERENCE_NOISE_DB)
        is_measured = sky.truth.noise_rise_db is not None or config.subbands > 1
        return se, Measurement(sinr_db, rise_db if is_measured else None)

    def _sky(self, number: int, last: Sky | None) -> Sky:
        world, draw = self._world, partial(generator, self._world, number=number)
        period_s, flawed = world.scenario.period_ms / 1000, world.scenario.flaws
        fleet = traffic.positions(world.slots, number * period_s, period_s)
        truth, uavs = world.truth(fleet.middle_m), len(fleet.ids)
        joined = np.array(fleet.ids) != np.array(last.fleet.ids if last else "")
        off_m = last.position_error_m if last else np.zeros((uavs, 3))
        off_db = last.power_error_db if last else np.zeros(uavs)
        if "position_error" in flawed:
            periods = number - last.number if last else 1
            off_m = flaws.position_error_m(off_m, joined, periods, draw(Draw.POSITION_ERROR))
        if "coarse_power" in flawed:
            off_db = flaws.power_error_db(off_db, joined, draw(Draw.POWER_ERROR))
        if "outside_interference" in flawed:
            rng = draw(Draw.INTERFERENCE)
            self._rise_db = flaws.noise_rise_db(self._rise_db, len(world.orus), rng)
            truth = replace(truth, noise_rise_db=self._rise_db)
        outage = self._failures.outage(self._middle_s(number))
        truth = self._failures.links(truth, fleet.ids, self._middle_s(number))
        reported = fleet._replace(start_m=fleet.start_m + off_m, middle_m=fleet.middle_m + off_m)
        reported = self._failures.reported(reported, self._middle_s(number))
        return Sky(number, fleet, joined, truth, outage, reported, off_m, off_db)

    def _middle_s(self, number: int) -> float:
        return (number + 0.5) * self._world.scenario.period_ms / 1000
