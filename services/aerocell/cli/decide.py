"""`aerocell decide`, `replay` and `explain`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aerocell.cli.options import tell, warn
from aerocell.errors import InputError, validated

_MAX_BYTES = 256 * 2**20


def decide(
    request: Annotated[
        Path, Argument(help="The JSON body of POST /v1/decisions; - for standard input.")
    ],
) -> None:
    """Make one decision, and print it as JSON."""
    from aerocell import rrm
    from aerocell.files import Source
    from aerocell.runtime import kernels

    is_piped = str(request) == "-"
    source = (
        Source("stdin", sys.stdin.buffer.read()) if is_piped else Source.read(request, _MAX_BYTES)
    )
    document = source.json()
    try:
        with kernels.showing_progress():
            answer = rrm.decide(document)
        print(answer.model_dump_json(indent=2))
    except InputError as error:
        raise source.error(str(error)) from None


def replay(
    recording: Annotated[Path, Argument(help="Written by `aerocell xapp --record`.")],
    scheme: Annotated[str | None, Option(help="Decide with this one instead.")] = None,
) -> None:
    """Decide again on an xApp's recorded inputs, and print each control as a line of JSON."""
    from google.protobuf.json_format import MessageToDict

    from aerocell.oran.a1 import Policy
    from aerocell.xapp.e2 import recording as recordings

    validated(Policy, {"scheme": scheme})
    notes: list[str] = []
    periods, total = 0, 0.0
    for node, step in recordings.replay(recording, scheme, notes):
        control = MessageToDict(
            step.control,
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
        )
        least = float(step.decision.se.min())
        print(json.dumps({"node_id": node.id, "time_s": step.time_s, "min_se": least} | control))
        periods, total = periods + 1, total + least
    warn(*notes)
    print(
        f"{periods} periods; mean promised minimum SE {total / max(periods, 1):.3f}",
        file=sys.stderr,
    )


def explain(
    recording: Annotated[Path, Argument(help="Written by `aerocell xapp --record`.")],
    uav: Annotated[str, Option(help="The UAV's id.")],
    at: Annotated[
        str, Option(help="14:03, 14:03:20 or 2026-05-04T14:03:20 in UTC; or the node's seconds.")
    ],
    node: Annotated[str | None, Option(help="Needed if two nodes reported that UAV.")] = None,
    plot: Annotated[Path, Option(help="Where to save the plot.")] = Path("explain.png"),
) -> None:
    """Tell what happened to one UAV around one time, in a few sentences and a plot."""
    from aerocell.xapp.explain import story
    from aerocell.xapp.explain.history import history_of
    from aerocell.xapp.explain.moment import Moment

    notes: list[str] = []
    history = history_of(recording, uav, Moment.parse(at), node, notes)
    warn(*dict.fromkeys(notes))
    print(*story.sentences(history), sep="\n")
    story.draw(history, plot)
    tell(f"The plot is in {plot}.")
