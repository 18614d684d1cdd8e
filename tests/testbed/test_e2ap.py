import contextlib
import itertools
import shutil
import socket
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.e2.agent import E2Agent
from aerocell.emulator.e2.over_e2ap import RicAddress
from aerocell.emulator.e2.procedures import FUNCTION_ID, Procedures, SetupRefused
from aerocell.emulator.emulation import Emulation
from aerocell.emulator.report import Tally
from aerocell.emulator.world import build_world
from aerocell.errors import InputError
from aerocell.oran import e2, e2sm
from aerocell.oran.e2ap import MAX_PDU_BYTES, Pdu, PduReader, element, items
from aerocell.oran.parts import Joiner
from aerocell.scenario import Scenario
from aerocell.xapp.e2.session import NodeSession
from tests.testbed.peers import vector

OURS = e2sm.Request(42, 7, FUNCTION_ID)
REAL = {
    "srsran-e2-setup-request": "E2setupRequest",
    "osc-e2-setup-response": "E2setupResponse",
    "srsran-rc-prb-quota": "RICcontrolRequest",
    "srsran-rc-handover": "RICcontrolRequest",
    "srsran-control-failure": "RICcontrolFailure",
    "own-control-ack": "RICcontrolAcknowledge",
    "rmr-ric-indication": "RICindication",
    "rmr-ric-control-req": "RICcontrolRequest",
}


def real(data, name):
    return vector(data, name)[334 if name.startswith("rmr") else 0 :]


@pytest.mark.parametrize("name", REAL)
def test_a_real_message_decodes_and_encodes_to_the_same_bytes(data, name):
    blob = real(data, name)
    assert (Pdu.decode(blob).name, Pdu.decode(blob).encode()) == (REAL[name], blob)
    assert list(PduReader().feed(blob + blob + blob[:5])) == [blob, blob]


def test_what_real_messages_say(data):
    (kpm,) = items(Pdu.decode(real(data, "srsran-e2-setup-request"))["RANfunctions-List"])
    assert (kpm["ranFunctionID"], kpm["ranFunctionOID"]) == (2, "1.3.6.1.4.1.53148.1.2.2.2")
    failure = Pdu.decode(real(data, "srsran-control-failure"))
    assert e2sm.Request.of(failure) == e2sm.Request(1021, 0, 3)
    assert e2sm.read_outcome(failure, 5) == e2_pb2.ControlFailure(
        sequence=5, cause="misc/unspecified"
    )
    with pytest.raises(InputError, match="RICindicationHeader"):
        e2sm.read_report(Pdu.decode(real(data, "rmr-ric-indication")), Joiner())


def of_size(size):
    return OURS.pdu("RICcontrolAcknowledge", {"RICcontrolOutcome": bytes(size)}).encode()


@given(
    st.lists(st.sampled_from([0, 100, 16_340, 32_730, 65_500, 120_000]), max_size=3),
    st.integers(0, 60),
    st.integers(1000, 70_000),
)
def test_pdus_of_any_length_are_cut_from_a_stream(sizes, more, piece):
    sent, reader = [of_size(size + more) for size in sizes], PduReader()
    stream = b"".join(sent)
    pieces = (stream[at : at + piece] for at in range(0, len(stream), piece))
    assert [blob for data in pieces for blob in reader.feed(data)] == sent


@given(st.integers(0, 38), st.binary(min_size=1, max_size=6))
def test_a_damaged_pdu_is_an_input_error_and_spoils_no_later_one(at, patch):
    good = of_size(12)
    with contextlib.suppress(InputError):
        pdu = Pdu.decode(good[:at] + patch + good[at + len(patch) :])
        e2sm.Request.of(pdu), e2sm.read_outcome(pdu, 0)
    assert Pdu.decode(good).encode() == good


def test_damaged_pdus_fill_no_log(caplog, capfd):
    good = of_size(12)
    for at, byte in itertools.product(range(len(good)), (0, 0x80, 0xFF)):
        with contextlib.suppress(InputError):
            Pdu.decode(good[:at] + bytes([byte]) + good[at + 1 :])
    assert (caplog.text, *capfd.readouterr()) == ("", "", "")


def test_a_pdu_that_the_ric_would_cut_is_not_sent():
    with pytest.raises(InputError, match="more than a RIC takes"):
        of_size(MAX_PDU_BYTES)


class Node:
    def __init__(self):
        self.emulation, self.sent = (
            Emulation(build_world(Scenario().changed(uavs={"count": 6})), "du"),
            [],
        )
        self.agent = E2Agent(self.emulation, Tally(self.emulation.world))
        self.procedures = Procedures(self.agent, lambda p: self.sent.append(Pdu.decode(p.encode())))

    def ask(self, pdu):
        self.sent.clear()
        self.procedures.on_pdu(Pdu.decode(pdu.encode()))
        return self.sent[0] if self.sent else None

    def subscribe(self, request=OURS, kind="report"):
        action = element("RICaction-ToBeSetup-Item", {"ricActionID": 3, "ricActionType": kind})
        details = {"ricEventTriggerDefinition": b"", "ricAction-ToBeSetup-List": [action]}
        return self.ask(request.pdu("RICsubscriptionRequest", {"RICsubscriptionDetails": details}))

    def control(self):
        self.agent.indicate()
        indication = e2sm.read_report(self.sent[-1], Joiner())
        control = NodeSession(self.emulation.node).on_indication(indication, None, {})
        return e2sm.command_pdus(OURS, control, None)[0]


def test_the_node_carries_out_each_procedure_and_refuses_what_it_cannot(data):
    node = Node()
    node.procedures.set_up()
    (function,) = items(node.sent[0]["RANfunctions-List"])
    setup = e2_pb2.SetupRequest.FromString(function["ranFunctionDefinition"])
    assert (function["ranFunctionOID"], e2.Node.from_message(setup).id) == (e2sm.OID, "du")
    with pytest.raises(SetupRefused, match="does not accept"):  # this answer accepts KPM only
        node.ask(Pdu.decode(real(data, "osc-e2-setup-response")))

    assert node.subscribe(kind="policy")["Cause"][1] == "action-not-supported"
    assert node.subscribe(e2sm.Request(1, 1, 2))["Cause"][1] == "ran-function-id-invalid"
    assert (node.subscribe().name, node.agent.link.is_up) == ("RICsubscriptionResponse", True)
    control = node.control()
    assert len(e2sm.read_outcome(node.ask(control), -1).uavs) == 6
    assert "repeated" in e2sm.read_outcome(node.ask(control), -1).cause
    assert node.ask(Pdu.decode(real(data, "rmr-ric-control-req")))["Cause"][1].endswith("-invalid")
    assert node.ask(Pdu.decode(real(data, "srsran-rc-handover"))).name == "RICcontrolFailure"
    assert node.ask(e2sm.command_pdus(OURS, e2_pb2.ErrorIndication(cause="full"), None)[0]) is None
    assert node.ask(Pdu("RICserviceQuery", {"TransactionID": 4}))["TransactionID"] == 4

    delete = OURS.pdu("RICsubscriptionDeleteRequest")
    assert (node.ask(delete).name, node.agent.link.is_up) == (
        "RICsubscriptionDeleteResponse",
        False,
    )
    assert node.ask(delete)["Cause"][1] == "request-id-unknown"
    node.subscribe()
    reset = Pdu("ResetRequest", {"TransactionID": 1, "Cause": ("misc", "om-intervention")})
    assert (node.ask(reset).name, node.agent.link.is_up) == ("ResetResponse", False)


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_dissects_our_controls_and_acknowledgements(tmp_path):
    node = Node()
    node.subscribe()
    control = node.control()
    pdus = [control, node.ask(control)]
    (tmp_path / "hex").write_text("".join(f"0000 {pdu.encode().hex(' ')}\n" for pdu in pdus))
    run = {"cwd": tmp_path, "check": True, "capture_output": True, "text": True}
    subprocess.run(["text2pcap", "-S", "36421,36421,70", "hex", "pcap"], **run)
    names = "procedureCode", "ricRequestorID", "ricInstanceID", "RANfunctionID"
    fields = [f"-ee2ap.{name}" for name in (*names, "RICcontrolMessage", "RICcontrolOutcome")]
    tshark = "tshark", "-r", "pcap", "-d", "sctp.port==36421,e2ap", "-T", "fields"
    rows = subprocess.run([*tshark, *fields, "-e_ws.malformed"], **run).stdout.splitlines()
    assert [row.split("\t") for row in rows] == [
        ["4", "42", "7", "200", pdus[0]["RICcontrolMessage"].hex(), "", ""],
        ["4", "42", "7", "200", "", pdus[1]["RICcontrolOutcome"].hex(), ""],
    ]


def test_sctp_is_used_where_the_kernel_has_it_and_its_lack_is_named():
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, 132).close()
    except OSError:
        with pytest.raises(InputError, match="this kernel has no SCTP"):
            RicAddress.parse("127.0.0.1:36422")
    else:
        assert RicAddress.parse("127.0.0.1:36422").is_sctp
    with pytest.raises(InputError, match="write HOST:PORT"):
        RicAddress.parse("udp://127.0.0.1:36422")
