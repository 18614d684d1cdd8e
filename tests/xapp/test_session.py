import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerocell.emulator.controls import check_control
from aerocell.errors import InputError
from aerocell.oran.a1 import Policy
from aerocell.oran.e2 import Node, vector
from aerocell.xapp.e2.session import NodeSession
from tests.nodes import indication, setup


def second_period(spoil):
    session = NodeSession(Node.from_message(setup()))
    first, later = session.on_indication(indication(0), None, {}), indication(1)
    for report, control in zip(later.uavs, first.uavs, strict=True):
        report.config.CopyFrom(control.config)
        report.sinr_db = 10 * np.log10(2 ** (control.se / 0.95) - 1)
    later.combining = first.combining
    spoil(later.uavs[0])
    return session.on_indication(later, None, {})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "spoil",
    [
        lambda uav: setattr(uav.position_m, "east", np.nan),
        lambda uav: setattr(uav.position_m, "up", 1e30),
        lambda uav: uav.ClearField("position_m"),
        lambda uav: setattr(uav.velocity_mps, "east", np.inf),
        *(
            lambda uav, db=db: setattr(uav, "sinr_db", db)
            for db in (np.nan, -np.inf, 1e9, -140, 140)
        ),
        lambda uav: setattr(uav.config, "power_dbm", np.nan),
        lambda uav: uav.config.orus.append(99),
        lambda uav: setattr(uav, "se_min", -5),
        lambda uav: setattr(uav, "p_max_dbm", np.inf),
    ],
)
def test_one_uav_with_nonsense_does_not_cost_the_others_their_control(spoil):
    control = second_period(spoil)
    assert all(uav.config.orus and -200 < uav.config.power_dbm <= 23 for uav in control.uavs)
    assert all(uav.admitted and uav.se >= 1 for uav in control.uavs[1:])


@pytest.mark.parametrize(
    ("rise_db", "read_db"),
    [
        ([1.0], None),
        ([np.nan, 3, -1], [3, 3, 0]),
        ([99, 120, np.inf], [99, 100, 100]),
        ([-np.inf, 7, 0], [7, 7, 0]),
    ],
)
def test_nonsense_about_interference_is_counted_and_never_read_as_clean(rise_db, read_db):
    session, spoilt = NodeSession(Node.from_message(setup())), indication(0)
    spoilt.interference_db.extend(rise_db)
    session.on_indication(spoilt, None, {})
    np.testing.assert_array_equal(session.last.fleet.interference_db, read_db)
    assert session.last.fleet.repairs == 1


@pytest.mark.parametrize(
    ("position_m", "velocity_mps", "left", "is_lost"),
    [
        ([150, 60, 90], [20, 0, 0], [], True),
        ([500, 60, 90], [0, 0, 0], [], True),
        ([500, 60, 90], [-20, 0, 0], [], True),
        ([500, 60, 90], [20, 0, 0], [], False),  # it flies out of the network
        ([150, 60, 2], [0, 0, -1], [], False),
        ([150, 60, 90], [20, 0, 0], ["uav-2"], False),
    ],
)
def test_a_uav_that_vanishes_is_lost_unless_it_has_landed_or_left(
    position_m, velocity_mps, left, is_lost
):
    session, first, gone = NodeSession(Node.from_message(setup())), indication(0), indication(1, 2)
    policies = {"own": Policy(scope={"uav_id": "uav-2"}, se_min=0.5)}
    first.uavs[2].position_m.CopyFrom(vector(position_m))
    first.uavs[2].velocity_mps.CopyFrom(vector(velocity_mps))
    gone.left_uavs.extend(left)
    for message in (first, gone):
        session.on_indication(message, None, policies)
    assert session.faults() == ({"lost": ["uav-2"]} if is_lost else {})
    assert ("own" in session.verdicts and session.verdicts["own"][1] == "OTHER_REASON") == is_lost
    session.on_indication(indication(2), None, policies)
    assert not session.faults()


def test_a_policy_lowers_a_power_limit_but_cannot_raise_it():
    policies = {"all": Policy(p_max_dbm=30), "one": Policy(scope={"uav_id": "uav-1"}, p_max_dbm=5)}
    control = NodeSession(Node.from_message(setup())).on_indication(indication(0), None, policies)
    assert [uav.pilot_power_dbm for uav in control.uavs] == [23, 5, 23]
    assert control.uavs[1].config.power_dbm <= 5


def test_an_empty_sky_gets_an_empty_control_and_a_full_one_an_error():
    session = NodeSession(Node.from_message(setup()))
    assert not session.on_indication(indication(0, uavs=0), None, {}).uavs
    with pytest.raises(InputError, match="only 30 slots"):
        session.on_indication(indication(1, uavs=31), None, {})


@pytest.mark.parametrize(
    ("offered", "scheme", "used"),
    [
        ([], None, ("joint", 2)),
        ([1], None, ("joint", 1)),
        ([3, 1, 2, 77], None, ("joint", 3)),
        ([1, 2, 3], "pa+pp", ("pa+pp", 1)),
        ([3], "pa+pp", ("joint", 3)),
    ],
)
def test_a_node_gets_only_a_combiner_that_it_offers(offered, scheme, used):
    session = NodeSession(Node.from_message(setup(combinings=offered, scheme=scheme)))
    control = session.on_indication(indication(0), None, {})
    assert (control.scheme, control.combining) == used


def test_a_node_that_offers_no_known_combiner_is_refused():
    with pytest.raises(InputError, match=r"combinings: .*\[77\]"):
        Node.from_message(setup(combinings=[77]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=40)
@given(st.integers(0, 10_000), st.sampled_from([[1], [2], [3]]), st.sampled_from([3, 20]))
@pytest.mark.slow
def test_whatever_a_node_reports_each_control_is_valid(seed, combinings, orus):
    rng, last = np.random.default_rng(seed), {}
    sites = [{"id": str(n), "position_m": vector([80.0 * n, 0, 25])} for n in range(orus)]
    node = Node.from_message(setup(combinings=combinings, orus=sites))
    session = NodeSession(node)
    floors = rng.choice([0, 0.05, 1, 1, 3, 15], 12)
    for number in range(30):
        message = indication(number, uavs=int(rng.choice([1, 2, 11, 12, 12, 12])))
        for uav, floor in zip(message.uavs, floors, strict=False):
            uav.se_min, uav.priority = floor, int(floor) % 2
            if uav.id in last and rng.random() < 0.9:
                uav.config.CopyFrom(last[uav.id])
                uav.sinr_db = rng.choice([-90, -20, 0, 3, 5, 60])
        message.interference_db.extend(rng.uniform(0, 60, orus * rng.integers(2)))
        message.down_orus.extend(rng.integers(orus + 1, size=rng.choice([0, 0, 1, orus])).tolist())
        sharing = {"p": Policy(when_infeasible="max_min")} if 10 < number < 15 else {}
        control = session.on_indication(message, None, sharing)
        check_control(control, node, [uav.id for uav in message.uavs], 23)
        assert all(np.isfinite(uav.se) for uav in control.uavs)
        last = {uav.id: uav.config for uav in control.uavs}
