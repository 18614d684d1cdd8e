import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings

from aerocell.errors import InputError
from aerocell.oran.a1 import RAPP_POLICY_ID, Policy, PolicySet
from aerocell.oran.csi import CsiHeader, CsiTracks
from tests.damage import damaged

HEADER = CsiHeader(node_id="du", time_s=10, step_s=1, uav_ids=("a",), oru_ids=("x", "y"))
TRACKS = CsiTracks(
    HEADER,
    np.array([[[0.0, 0, 90], [20, 0, 90]]]),
    np.array([[[-80.0, -90], [-84, -90]]]),
    np.full((1, 2, 2), 2.0),
)


def flat_model(position_m):
    return np.full((len(position_m), 2), -70.0), np.full((len(position_m), 2), 6.0)


def test_csi_of_format_version_1_is_laid_out_as_documented():
    header = b'{"node_id":"du","time_s":10.0,"step_s":1.0,"uav_ids":["a"],'
    header += b'"oru_ids":["x","y"],"map_error_db":null}'
    blob = b"ACSI" + struct.pack("<HHI", 1, 2, len(header)) + header
    blob += struct.pack("<6f4h4B", 0, 0, 90, 20, 0, 90, -8000, -9000, -8400, -9000, 20, 20, 20, 20)
    assert TRACKS.encode() == blob
    np.testing.assert_allclose(CsiTracks.decode(blob).gain_db, TRACKS.gain_db, atol=1e-4)


@pytest.mark.parametrize(("north_m", "expected_db", "covered"), [(0, -81, True), (500, -70, False)])
def test_csi_is_read_at_the_position_and_fades_off_the_track(north_m, expected_db, covered):
    position_m = np.array([[0.0, 0, 90], [5, north_m, 90]])
    gain_db, _, found = TRACKS.gains(["new", "a"], ["other", "x"], position_m, flat_model)
    assert found.tolist() == [False, covered]
    np.testing.assert_allclose(gain_db, [[-70, -70], [-70, expected_db]])


def test_csi_goes_stale_on_the_node_clock():
    assert [TRACKS.is_fresh(time_s) for time_s in (0, 10.5, 13)] == [False, True, False]


@settings(max_examples=500)
@given(damaged([TRACKS.encode()]))
def test_damaged_csi_is_usable_or_refused(blob):
    with contextlib.suppress(InputError):
        tracks = CsiTracks.decode(blob)
        gain_db, std_db, _ = tracks.gains(["a"], ["x", "y"], np.zeros((1, 3)), flat_model)
        assert np.isfinite([gain_db, std_db]).all()


def test_field_by_field_the_narrower_scope_and_the_operator_win():
    policies = {
        RAPP_POLICY_ID: Policy(se_min=1, priority=1, scheme="joint"),
        "a-fleet": Policy(se_min=2),
        "node": Policy(scope={"node_id": "du"}, priority=2),
        "one": Policy(scope={"uav_id": "a"}, se_min=3),
        "elsewhere": Policy(scope={"node_id": "far", "uav_id": "a"}, se_min=9),
    }
    rule = PolicySet(policies, "du").rule
    assert [rule("se_min", 0, uav_id=uav).value for uav in "ab"] == [(3, None), (2, None)]
    assert rule("priority", 0, uav_id="a").value == 2
    assert rule("scheme", None, own="pa+pp").value == "pa+pp"
    assert rule("se_min", 0, own=(7, None), uav_id="b").value == (2, None)
