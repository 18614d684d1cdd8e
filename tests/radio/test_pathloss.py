import csv
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell.radio import ModelRangeWarning, Orus, Propagation, Radio, infer_csi, path_loss
from aerocell.world.propagation import ChannelField


def loss(height, oru_height, distance, carrier=2.6, environment="uma"):
    arrays = (np.array([float(x)]) for x in (height, oru_height, distance))
    return path_loss(*arrays, carrier, environment)


@pytest.mark.parametrize("environment", ["uma", "umi"])
def test_agrees_with_a_public_simulator(data, environment):
    with (data / "golden" / f"{environment}_av.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 20
    for row in rows:
        got = loss(row["h_ut_m"], row["h_bs_m"], row["d2d_m"], float(row["fc_ghz"]), environment)
        for value, key, tolerance in zip(
            got, ("p_los", "pl_los_db", "pl_nlos_db"), (1e-5, 0.01, 0.01), strict=False
        ):
            if row[key]:
                assert value[0] == pytest.approx(float(row[key]), abs=tolerance), (key, row)


def test_rural_model_high_up_is_free_space():
    rural = loss(200, 35, 1000, environment="rma")
    wavelength_m = 0.3 / 2.6
    free_space_db = 20 * np.log10(4 * np.pi * np.hypot(1000, 165) / wavelength_m)
    assert rural.los_db[0] == pytest.approx(free_space_db)
    assert rural.los_probability[0] == 1


@given(
    st.floats(-50, 5000),
    st.floats(-5, 300),
    st.floats(0, 1e6),
    st.sampled_from(["uma", "umi", "rma"]),
)
def test_is_finite_anywhere(height, oru_height, distance, environment):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ModelRangeWarning)
        got = loss(height, oru_height, distance, environment=environment)
    assert np.isfinite(got).all()
    assert 0 <= got.los_probability[0] <= 1


def test_clamps_to_the_edge_and_says_so():
    with pytest.warns(ModelRangeWarning, match="300 m"):
        assert loss(900, 25, 500).los_db == loss(300, 25, 500).los_db


def test_angle_follows_the_bearing():
    orus = Orus(("north", "east"), np.zeros((2, 3)), np.array([0.0, 90.0]))
    np.testing.assert_allclose(orus.angle_deg(np.array([[0.0, 100, 100]])), [[45, 0]], atol=1e-9)


def test_a_gain_far_under_the_los_level_is_taken_for_rayleigh():
    orus, position = Orus.at(np.array([[0.0, 0, 25]])), np.array([[600.0, 0, 60]] * 2)
    csi = infer_csi(orus, position, Radio(), np.array([[-97.0], [-120.0]]))
    assert csi.k_factor[0, 0] > 9
    assert csi.k_factor[1, 0] < 0.1


def test_field_is_repeatable_smooth_and_has_the_stated_statistics():
    rng = np.random.default_rng(0)
    orus, radio = Orus.at(rng.uniform([0, 0, 25], [1000, 1000, 25], (40, 3))), Radio()
    field = ChannelField(orus, radio, Propagation(), rng)
    here = rng.uniform([0, 0, 110], [1000, 1000, 150], (500, 3))

    def shadowing(position):
        return (field.at(position).gain_db + orus.path_loss(position, radio).los_db).ravel()

    np.testing.assert_allclose(field.at(here[:3]).gain_db, field.at(here).gain_db[:3], atol=1e-3)
    assert shadowing(here).std() == pytest.approx(4, rel=0.05)
    for step_m, correlation in ((2, 1), (50, np.exp(-1)), (200, 0)):
        there = here + np.array([step_m, 0, 0])
        got = np.corrcoef(shadowing(here), shadowing(there))[0, 1]
        assert got == pytest.approx(correlation, abs=0.06)
    csi = field.at(here)
    assert csi.spread_deg.mean() == pytest.approx(8, abs=0.15)
    assert 10 * np.log10(csi.k_factor).mean() == pytest.approx(10, abs=0.3)
    low = here * [1, 1, 0] + [0, 0, 40]
    los_share = np.mean(field.at(low).k_factor > 0)
    assert los_share == pytest.approx(orus.path_loss(low, radio).los_probability.mean(), abs=0.02)


@pytest.mark.parametrize(
    ("environment", "mast_m", "los", "los_db", "nlos_db"),
    [("rma", 35, 0.613, 98.6, 118.8), ("umi", 10, 0.036, 107.1, 129.3)],
)
def test_each_environment_has_its_own_model_on_the_ground(
    environment, mast_m, los, los_db, nlos_db
):
    """TR 38.901 at 500 m and 3.5 GHz, for a terminal at 1.5 m."""
    found = path_loss(np.array([1.5]), np.array([mast_m]), np.array([500.0]), 3.5, environment)
    assert found.los_probability[0] == pytest.approx(los, abs=0.001)
    assert (found.los_db[0], found.nlos_db[0]) == pytest.approx((los_db, nlos_db), abs=0.1)
