"""The node's E2AP procedures, for one association with a RIC. No sockets and no clock."""

import zlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from google.protobuf.empty_pb2 import Empty

from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.e2.agent import E2Agent
from aerocell.errors import InputError
from aerocell.oran import e2sm
from aerocell.oran.e2ap import Pdu, element, items
from aerocell.oran.parts import Joiner, Splitter

FUNCTION_ID = 200  # clear of the small ids that O-RAN's own service models get

_TEST_PLMN = bytes.fromhex("00f110")  # 001/01
_REVISION = 1
_MOST_UNANSWERED = 16  # more than the longest delay that a scenario can set


class SetupRefused(Exception):
    """The RIC does not take the node now, and says how long it must wait."""

    def __init__(self, cause: str, wait_s: float) -> None:
        super().__init__(f"the RIC refused the setup ({cause}), and asks to wait {wait_s:g} s")
        self.wait_s = wait_s


class Procedures:
    def __init__(self, agent: E2Agent, send: Callable[[Pdu], None]) -> None:
        self._agent, self._send = agent, send
        self.is_set_up = False
        self._actions: dict[e2sm.Request, int] = {}  # of each subscription
        self._unanswered: OrderedDict[int, e2sm.Request] = OrderedDict()  # by sequence
        self._splitter, self._joiner = Splitter(), Joiner()

    def set_up(self) -> None:
        """As a DU of the test network, whose gNB id follows from the node's id."""
        node = self._agent.node
        gnb_id = "gnb-ID", (zlib.crc32(node.id.encode()) >> 4, 28)
        identity = {"global-gNB-ID": {"plmn-id": _TEST_PLMN, "gnb-id": gnb_id}, "gNB-DU-ID": 0}
        function = {
            "ranFunctionID": FUNCTION_ID,
            "ranFunctionDefinition": e2sm.definition(node.to_message()),
            "ranFunctionRevision": _REVISION,
            "ranFunctionOID": e2sm.OID,
        }
        # The E2 manager wants one component. There is no F1 setup to quote, so its parts are empty.
        component = {
            "e2nodeComponentInterfaceType": "f1",
            "e2nodeComponentID": ("e2nodeComponentInterfaceTypeF1", {"gNB-DU-ID": 0}),
            "e2nodeComponentConfiguration": {
                "e2nodeComponentRequestPart": b"\0",
                "e2nodeComponentResponsePart": b"\0",
            },
        }
        elements = {
            "TransactionID": 0,
            "GlobalE2node-ID": ("gNB", identity),
            "RANfunctions-List": [element("RANfunction-Item", function)],
            "E2nodeComponentConfigAddition-List": [
                element("E2nodeComponentConfigAddition-Item", component)
            ],
        }
        self._send(Pdu("E2setupRequest", elements))

    def on_pdu(self, pdu: Pdu) -> None:
        """Carry out one of the RIC's messages. Procedures that this node lacks are ignored."""
        match pdu.name:
            case "E2setupResponse":
                accepted = items(pdu.elements.get("RANfunctionsID-List", []))
                if all(function["ranFunctionID"] != FUNCTION_ID for function in accepted):
                    raise SetupRefused("it does not accept the RAN function", 10)
                self.is_set_up = True
                self._agent.on_unsubscribed("the RIC has the node; no xApp has subscribed yet")
            case "E2setupFailure":
                wait_s = float(pdu.elements.get("TimeToWait", "v1s").strip("vs"))
                raise SetupRefused(e2sm.cause_of(pdu), wait_s)
            case "RICsubscriptionRequest":
                self._subscribe(e2sm.Request.of(pdu), pdu["RICsubscriptionDetails"])
            case "RICsubscriptionDeleteRequest":
                self._unsubscribe(e2sm.Request.of(pdu))
            case "RICcontrolRequest":
                self._control(e2sm.Request.of(pdu), pdu)
            case "RICserviceQuery":  # a RIC's health check; nothing has changed
                self._send(Pdu("RICserviceUpdate", {"TransactionID": pdu["TransactionID"]}))
            case "ResetRequest":
                self._actions.clear()
                self._agent.on_unsubscribed("the RIC has reset the node")
                self._send(Pdu("ResetResponse", {"TransactionID": pdu["TransactionID"]}))

    def _subscribe(self, request: e2sm.Request, details: dict[str, Any]) -> None:
        actions = items(details["ricAction-ToBeSetup-List"])
        if request.function != FUNCTION_ID:
            self._refuse(request, "RICsubscriptionFailure", "ran-function-id-invalid")
        elif [action["ricActionType"] for action in actions] != ["report"]:
            self._refuse(request, "RICsubscriptionFailure", "action-not-supported")
        else:
            action = self._actions[request] = actions[0]["ricActionID"]
            admitted = [element("RICaction-Admitted-Item", {"ricActionID": action})]
            self._send(
                request.pdu("RICsubscriptionResponse", {"RICaction-Admitted-List": admitted})
            )
            self._agent.on_subscribed(self._report)

    def _unsubscribe(self, request: e2sm.Request) -> None:
        known = [each for each in self._actions if each.instance == request.instance]
        if not known:
            self._refuse(request, "RICsubscriptionDeleteFailure", "request-id-unknown")
            return
        for each in known:
            del self._actions[each]
        self._send(request.pdu("RICsubscriptionDeleteResponse"))
        if not self._actions:
            self._agent.on_unsubscribed("the xApp has unsubscribed")

    def _control(self, request: e2sm.Request, pdu: Pdu) -> None:
        if request.function != FUNCTION_ID:
            self._refuse(request, "RICcontrolFailure", "ran-function-id-invalid")
            return
        try:
            command = e2sm.read_command(pdu, self._joiner)
        except InputError:
            self._refuse(request, "RICcontrolFailure", "control-message-invalid")
            return
        if isinstance(command, Empty):
            self._indicate(self._agent.node.to_message())
        if command is None or isinstance(command, Empty):
            return
        if pdu.elements.get("RICcontrolAckRequest") != "noAck":
            self._unanswered[command.sequence] = request
            if len(self._unanswered) > _MOST_UNANSWERED:
                self._unanswered.popitem(last=False)
        self._agent.on_command(command)

    def _report(self, message: e2_pb2.Indication | e2sm.Outcome) -> None:
        if isinstance(message, e2_pb2.Indication):
            self._indicate(message)
        elif asker := self._unanswered.pop(message.sequence, None):
            for pdu in e2sm.outcome_pdus(
                asker, self._actions.get(asker, 0), message, self._splitter
            ):
                self._send(pdu)

    def _indicate(self, report: e2sm.Report) -> None:
        for request, action in self._actions.items():
            for pdu in e2sm.indication_pdus(request, action, report, self._splitter):
                self._send(pdu)

    def _refuse(self, request: e2sm.Request, name: str, cause: str) -> None:
        self._send(request.pdu(name, {"Cause": ("ricRequest", cause)}))
