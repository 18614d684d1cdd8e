import numpy as np
import pytest

from aerocell.emulator.survey import Surveyor
from aerocell.emulator.world import build_world
from aerocell.oran.csi import CsiTracks
from aerocell.rapp.node_map import NodeMap
from aerocell.scenario import Scenario
from tests.cities import write_city


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    scenario = Scenario(city=write_city(tmp_path_factory.mktemp("city"))).changed(
        uavs={"count": 6, "speed_mps": 17.3},
        measurements={"earlier_traffic_s": 150},
        flaws=["position_error"],
    )
    world = build_world(scenario)
    reports = list(Surveyor(world, "du").earlier_traffic())
    knowledge = NodeMap.first_seen(reports[0], None).with_reports(reports, "0-1")
    return world, knowledge.with_csi(None)


def test_the_map_follows_a_shadows_edge_and_doubts_itself_there(learnt):
    world, knowledge = learnt
    position_m = np.array([[east, -20, 70] for east in (-80.0, -16, 1, 18, 80)])
    gain_db, std_db = (matrix[:, 0] for matrix in knowledge.network.gains(position_m))
    error_db = gain_db - world.truth(position_m).gain_db[:, 0]
    assert np.abs(error_db[[0, 1, 3, 4]]).max() < 3
    assert std_db[2] > 4 * std_db[[0, 4]].max()


def no_model(position_m):
    return np.zeros((2, len(position_m), 6))


def test_published_csi_keeps_the_edge_between_one_report_and_the_next(learnt):
    world, knowledge = learnt
    state = {"id": "u", "position_m": [-10.0, -20, 70], "velocity_mps": [20.0, 0, 0]}
    tracks = knowledge.with_csi(type(knowledge.fleet)(time_s=0, uavs=[state])).tracks
    position_m = np.array([[-6.0, -20, 70]])
    gain_db, _, _ = tracks.gains(["u"], world.orus.ids, position_m, no_model)
    np.testing.assert_allclose(gain_db, knowledge.network.gains(position_m)[0], atol=0.05)


def test_a_uav_that_joins_where_others_did_has_csi_before_it_is_reported(learnt):
    world, knowledge = learnt
    tracks = CsiTracks.decode(knowledge.tracks.encode())
    position_m = np.array([[-158.0, 20, 90], [0, 500, 90]])
    gain_db, _, covered = tracks.gains(["new", "stray"], world.orus.ids, position_m, no_model)
    assert covered.tolist() == [True, False]
    assert np.abs(gain_db[0] - world.truth(position_m).gain_db[0]).max() < 3


def test_asking_about_many_orus_at_once_is_asking_about_each(learnt):
    fitted = learnt[1].network.channel_map
    position_m = np.random.default_rng(0).uniform([-200, -50, 30], [200, 50, 120], (9, 3))
    cells = fitted.cells[:3]
    each = map(fitted.predict, cells, np.split(position_m, [2, 3]))
    together = fitted.predict_each(cells, np.array([2, 1, 6]), position_m)
    np.testing.assert_allclose(together, np.concatenate(list(each), axis=1), atol=1e-6)
