"""O1: the gains that the O-RUs measure, in flight and of the traffic before it."""

from collections.abc import Iterator

import numpy as np

from aerocell import fields
from aerocell.emulator.air import Air, Draw, Sky, generator
from aerocell.emulator.world import World
from aerocell.numerics.arrays import BoolArray
from aerocell.oran.o1 import MeasurementReport, Origin, UavMeasurement
from aerocell.rrm.association import strongest_links


class Surveyor:
    """Measures each UAV at a share of the O-RUs: the serving ones, and then others in turn."""

    def __init__(self, world: World, node_id: str) -> None:
        self._world, self._node_id = world, node_id
        scenario, rng = world.scenario, generator(world, Draw.FIRST_MEASURED_ORU, 0)
        self._next_oru = rng.integers(len(world.orus), size=len(world.slots))
        self._period_s = scenario.period_ms / 1000
        self.periods_a_report = max(round(scenario.measurements.interval_s / self._period_s), 1)

    def earlier_traffic(self) -> Iterator[MeasurementReport]:
        """The reports of the same traffic before the flight, served by the O-DU's own rule."""
        world, step = self._world, self.periods_a_report
        reports = round(world.scenario.measurements.earlier_traffic_s / (step * self._period_s))
        air = Air(world, -reports * step)
        while air.sky.number < 0:
            yield self.measure(air.sky, strongest_links(air.sky.truth.gain_db, world.radio.tau_p))
            air.advance(step)

    def measure(self, sky: Sky, serving: BoolArray) -> MeasurementReport:
        world, plan = self._world, self._world.scenario.measurements
        orus, fleet, true_db = len(world.orus), sky.reported, sky.truth.gain_db
        budget = max(round(plan.oru_share * orus), min(orus, 4))
        rng = generator(world, Draw.GAIN_NOISE, sky.number)
        gain_db = np.clip(true_db + rng.normal(0, plan.gain_noise_db, true_db.shape), -999, 0)
        gain_db, position_m = gain_db.round(2), fleet.middle_m.round(2)
        uavs = []
        for k, links in enumerate(serving):
            # With links to spare, the weakest wait their turn so that the rotation keeps moving.
            own = np.flatnonzero(links)
            own = own[np.argsort(-true_db[k, own])][: budget - budget // 4]
            turn = np.roll(np.arange(orus), -self._next_oru[k])
            others = turn[~np.isin(turn, own)][: budget - len(own)]
            self._next_oru[k] = others[-1] + 1 if len(others) else self._next_oru[k]
            heard = [l for l in (*own, *others) if not sky.outage.is_dark[l]]
            uavs.append(
                UavMeasurement(
                    id=fleet.ids[k],
                    position_m=position_m[k].tolist(),
                    velocity_mps=fleet.velocity_mps[k].round(2).tolist(),
                    gain_db={world.orus.ids[l]: gain_db[k, l] for l in heard},
                )
            )
        return MeasurementReport(
            node_id=self._node_id,
            time_s=(sky.number + 0.5) * self._period_s,
            radio=fields.RadioSpec.of(world.radio),
            origin=world.frame and Origin(lat_deg=world.frame.lat_deg, lon_deg=world.frame.lon_deg),
            orus=fields.oru_specs(world.orus),
            uavs=uavs,
        )
