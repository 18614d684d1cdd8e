import contextlib
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given

from aerocell.ckm import Samples, fit_map, fitting, load_map, save_map
from aerocell.ckm.campaign import Campaign
from aerocell.ckm.live import LiveMap
from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo import LocalFrame
from aerocell.geo.tables.logs import read_log
from aerocell.radio import Orus, Propagation, Radio
from aerocell.world.propagation import ChannelField
from tests.damage import damaged
from tests.processes import ROOT

ORUS = Orus.at(np.array([[100.0, 100, 25], [400, 350, 25]]))
FIELD = ChannelField(ORUS, Radio(), Propagation(), np.random.default_rng(0))


def measured(rows, seed=0):
    rng = np.random.default_rng(seed)
    position_m = rng.uniform([0, 0, 105], [500, 500, 125], (rows, 3))
    gain_db = FIELD.at(position_m).gain_db + rng.normal(0, 1, (rows, 2))
    return {cell: Samples.of(position_m, gain_db[:, l]) for l, cell in enumerate(ORUS.ids)}


def rmse(error):
    return np.sqrt(np.mean(error**2))


@pytest.fixture(scope="module")
def fitted():
    return fit_map(measured(600), frame=LocalFrame(46.5, 7.5))


@pytest.mark.parametrize("method", fitting.NAMES)
def test_every_method_learns_is_calibrated_and_survives_its_file(method, tmp_path):
    channel_map, fresh = fit_map(measured(500), method), measured(400, seed=1)["ru-1"]
    level_db, std_db = channel_map.predict("ru-1", fresh.position_m)
    assert (
        rmse(level_db - fresh.level_db) < (0.6 if "krig" in method else 0.95) * fresh.level_db.std()
    )
    assert np.mean(np.abs(level_db - fresh.level_db) < 1.645 * std_db) > 0.83
    save_map(channel_map, tmp_path / "a.map")
    np.testing.assert_allclose(
        load_map(tmp_path / "a.map").predict("ru-1", fresh.position_m), (level_db, std_db)
    )


def test_far_from_the_data_it_is_the_trend_with_a_wide_interval(fitted):
    position_m = np.array([[250.0, 250, 115], [4000, 0, 115]])
    level_db, std_db = fitted.predict("ru-1", position_m)
    assert level_db[1] == pytest.approx(fitted.evidence.trends["ru-1"].at(position_m)[1])
    assert level_db[1] < level_db[0] - 10
    assert std_db[1] > max(8, 3 * std_db[0])


def test_an_unknown_cell_is_named(fitted):
    with pytest.raises(InputError, match="no cell 'ru-9'; it has ru-1, ru-2"):
        fitted.predict("ru-9", np.zeros((1, 3)))


def test_a_map_of_format_version_1_still_opens():
    stored = load_map(ROOT / "tests/ckm/version-1.map")
    level_db, std_db = stored.predict("ru-1", np.array([[250.0, 250, 115]]))
    assert (stored.cells, stored.frame) == (("ru-1", "ru-2"), LocalFrame(46.5, 7.5))
    assert level_db[0] == pytest.approx(
        FIELD.at(np.array([[250.0, 250, 115]])).gain_db[0, 0], abs=3 * std_db[0]
    )


def test_a_map_of_a_later_release_is_refused_in_words(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.map", "w") as archive:
        archive.writestr("map.json", json.dumps({"format": "aerocell-map", "version": 99}))
    with pytest.raises(InputError, match="format version 99"):
        load_map(tmp_path / "new.map")


@given(damaged([(ROOT / "tests/ckm/version-1.map").read_bytes()]))
def test_a_damaged_map_file_loads_whole_or_gives_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "damaged.map"
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        assert load_map(path).cells == ("ru-1", "ru-2")


def test_the_live_map_beats_the_model_in_bounded_memory():
    network, fresh = LiveMap(ORUS, Radio()), measured(300, seed=99)["ru-2"]
    before = rmse(network.gains(fresh.position_m)[0][:, 1] - fresh.level_db)
    for seed in range(12):
        network = network.learn(measured(2000, seed))
    assert rmse(network.gains(fresh.position_m)[0][:, 1] - fresh.level_db) < 0.4 * before
    assert max(map(len, network.survey.values())) <= 4000


@pytest.mark.parametrize(("name", "best_peer_db"), [("ukm-lte", 2.74), ("aerpaw-lte-5alt", 6.91)])
@pytest.mark.slow
def test_the_default_beats_the_best_peer_on_real_flights(data, name, best_peer_db):
    campaign = Campaign.of([read_log(Source.read(data / f"measurements/tidy/{name}.csv"))])
    score = fitting.validate(campaign.survey, campaign.folds, methods=["blend"])["blend"]
    assert score.rmse_db <= best_peer_db
    assert 0.85 <= score.coverage <= 0.95
