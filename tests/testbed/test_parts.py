"""Long messages in parts, through the real codec."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell import fields
from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.oran import e2sm
from aerocell.oran.e2ap import MOST_NODE_BYTES, Pdu
from aerocell.oran.parts import MOST_MESSAGE_BYTES, PART_BYTES, Joiner, Splitter
from tests.nodes import indication, setup
from tests.testbed.test_e2ap import Node

LONGEST = e2sm.Request(65535, 65535, 4095)
NOISE = random.Random(0).randbytes(MOST_MESSAGE_BYTES)


def through_the_codec(pdus):
    blobs = [pdu.encode() for pdu in pdus]
    assert max(map(len, blobs)) <= MOST_NODE_BYTES
    return [Pdu.decode(blob) for blob in blobs]


@pytest.mark.slow
def test_every_size_of_content_makes_the_round_trip_in_one_pdu():
    """A message of any length is made of such contents, so this and the next cover all."""
    for size in range(1, PART_BYTES + 1):
        elements = {"RICactionID": 255, "RICindicationType": "report"}
        elements |= {"RICindicationHeader": bytes(7), "RICindicationMessage": NOISE[:size]}
        (pdu,) = through_the_codec([LONGEST.pdu("RICindication", elements)])
        assert pdu["RICindicationMessage"] == NOISE[:size]


@given(
    st.integers(1, 5 * PART_BYTES)
    | st.sampled_from([PART_BYTES, 2**14, 2**17, MOST_MESSAGE_BYTES]),
    st.randoms(use_true_random=True),
)
def test_a_message_of_any_size_is_joined_from_its_parts_in_any_order(size, rng):
    parts, joiner = Splitter().split(1, NOISE[:size]), Joiner()
    rng.shuffle(parts)
    *early, last = (joiner.join(*part) for part in parts)
    assert (any(early), last) == (False, (1, NOISE[:size]))


@given(st.integers(0, 2), st.sampled_from(["lost", "late", "repeated"]), st.integers(1, 9))
def test_a_part_that_is_lost_late_or_repeated_costs_at_most_its_own_message(index, fate, later):
    splitter, joiner = Splitter(), Joiner()
    sent = [NOISE[n : n + 20_000] for n in range(5)]
    parts = [part for message in sent for part in splitter.split(1, message)]
    odd = parts[3 + index] if fate == "repeated" else parts.pop(3 + index)
    if fate != "lost":
        parts.insert(3 + index + later, odd)
    whole = {found[1] for part in parts if (found := joiner.join(*part))}
    assert set(sent) - {sent[1]} <= whole <= set(sent)


def test_parts_that_never_end_take_bounded_memory():
    joiner = Joiner()
    for number in range(100):
        joiner.join(bytes([1, 0, number, 0, 0, 0, 2]), b"x")
    assert joiner.abandoned == 98
    with pytest.raises(InputError, match="are over 16,777,216 bytes"):
        list(
            map(
                joiner.join,
                (bytes([1, 0, 0, 0, n, 1, 0]) for n in range(20)),
                [NOISE[: 2**20]] * 20,
            )
        )


def test_the_largest_network_sends_no_pdu_that_a_ric_would_drop():
    name = "\N{HELICOPTER}" * 252
    orus = [{"id": f"{name}{l}"} for l in range(fields.MAX_ORUS)]
    stated, node = setup(name, orus=orus), Node()
    node.agent.node = type("Large", (), {"id": name, "to_message": lambda _: stated})()
    node.procedures.set_up()
    through_the_codec(node.sent)

    config = {"orus": range(3600, 4088), "power_dbm": 1.5, "pilot": 255, "subband": 15}
    report, ack = indication(1, uavs=fields.MAX_UAVS), e2_pb2.ControlAck(sequence=1)
    for k, uav in enumerate(report.uavs):
        uav.id = f"{name}{k}"
        uav.config.CopyFrom(e2_pb2.UavConfig(**config))
        ack.uavs.add(id=uav.id, config=config)
    assert max(each.ByteSize() for each in (stated, report, ack)) < MOST_MESSAGE_BYTES
    del ack.uavs[100:]
    first, *rest = through_the_codec(e2sm.outcome_pdus(LONGEST, 255, ack, Splitter()))
    joiner = Joiner()
    assert e2sm.read_outcome(first, 0).uavs_follow
    assert [e2sm.read_report(pdu, joiner) for pdu in rest][-1] == ack
    failure = e2_pb2.ControlFailure(cause=name * 100)
    through_the_codec(e2sm.outcome_pdus(LONGEST, 255, failure, Splitter()))


def test_an_agent_that_does_not_take_parts_gets_whole_controls():
    control = e2_pb2.Control(uavs=[{"id": "x" * 100}] * 100)
    (whole,) = e2sm.command_pdus(LONGEST, control, None)
    assert (whole["RICcontrolHeader"], whole["RICcontrolMessage"]) == (
        b"\x01",
        control.SerializeToString(),
    )
    assert len(through_the_codec(e2sm.command_pdus(LONGEST, control, Splitter()))) == 2
