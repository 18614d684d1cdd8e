"""Every Redis key. Ours carry their format version; A1 policies use the OSC mediator's layout."""

POLICY_TYPE_ID = 21_001

_OURS = "aerocell:v1:"
_MEDIATOR = "{A1m_ns},a1."

MEASUREMENTS = f"{_OURS}o1"
"""Stream of O1 reports, as JSON in the field `report`."""
MAP_QUERIES = f"{_OURS}map-queries"
"""List of CSI queries from xApps to the rApp."""
MAPPED_ORUS = f"{_OURS}mapped-orus"
"""JSON: the O-RUs that the rApp has a map of. It expires when the rApp stops."""
NOTIFICATIONS = f"{_OURS}a1-notifications"
"""Hash: where to send the status of a policy."""
ENFORCEMENT = f"{_OURS}a1-enforcement"
"""Hash: how the policies fare at each node, written by the xApp replica that serves it."""
NODE_STATES = f"{_OURS}node-states"
"""Hash: each node's UAVs and failed O-RUs, written by the xApp replica that serves it."""
EVENTS = f"{_OURS}events"
"""Capped stream of events, as JSON in the field `event`. A later entry of one id replaces it."""
OPEN_EVENTS = f"{_OURS}open-events"
"""Hash: the ids of the events that last, by xApp replica."""
RAPP_POLICY = f"{_OURS}rapp-policy"
"""JSON: the policy that the rApp last published."""
ICS_JOBS = f"{_OURS}ics-jobs"
"""Hash: the rApp's jobs from the Information Coordinator Service."""

POLICY_TYPE = f"{_MEDIATOR}policy_type.{POLICY_TYPE_ID}"


def csi(node_id: str) -> str:
    """`CsiTracks` in binary."""
    return f"{_OURS}csi:{node_id}"


def ways_ahead(node_id: str) -> str:
    """`WaysAhead` as JSON."""
    return f"{_OURS}ways-ahead:{node_id}"


def lease(meid: str) -> str:
    """The id of the xApp replica that controls a node of a RIC. It expires unless it is renewed."""
    return f"{_OURS}lease:{meid}"


def positions(node_id: str) -> str:
    """`Positions` as JSON."""
    return f"{_OURS}positions:{node_id}"


def coverage(node_id: str) -> str:
    """`Coverage` as JSON."""
    return f"{_OURS}coverage:{node_id}"


def map_answer(query_id: str) -> str:
    """List that receives the answer to one query, as `CsiTracks`."""
    return f"{_OURS}map-answer:{query_id}"


def notified(policy_id: str) -> str:
    """The status that was last sent for a policy."""
    return f"{_OURS}a1-notified:{policy_id}"


def policy(policy_id: str) -> str:
    """The policy as JSON."""
    return f"{_MEDIATOR}policy_instance.{POLICY_TYPE_ID}.{policy_id}"


def policy_metadata(policy_id: str) -> str:
    """Without it the mediator can neither report on a policy nor delete it."""
    return f"{_MEDIATOR}policy_inst_metadata.{POLICY_TYPE_ID}.{policy_id}"


def policy_destination(policy_id: str) -> str:
    """Where the status of a policy that was made through the mediator is to be sent."""
    return f"{_MEDIATOR}policy_notification_destination.{POLICY_TYPE_ID}.{policy_id}"


def policy_handler(policy_id: str) -> str:
    """`OK` while the policy is enforced."""
    return f"{_MEDIATOR}policy_handler.{POLICY_TYPE_ID}.{policy_id}"
