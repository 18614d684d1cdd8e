"""The command tree. Each command imports what it needs when it runs, so that help is quick."""

import gc
import os
import sys
import warnings
from importlib.metadata import version
from typing import Annotated

import typer

from aerocell.cli import bench, corridor, decide, flights, maps, missions, services, studies, trace
from aerocell.cli.options import FROM_ENVIRONMENT, warn, with_groups
from aerocell.cli.panels import arrange
from aerocell.errors import Failed, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def _aerocell(
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Uplink radio resource management for drones in a cell-free O-RAN network."""
    if show_version:
        print(version("aerocell"))
        raise typer.Exit


for service in (flights.demo, services.xapp, services.rapp, flights.emulator):
    app.command(context_settings=FROM_ENVIRONMENT)(with_groups(service))
for command in (
    decide.decide,
    decide.replay,
    decide.explain,
    trace.trace,
    studies.evaluate,
    bench.bench,
):
    app.command()(command)
app.add_typer(maps.app, name="map")
app.add_typer(missions.app, name="mission")
app.add_typer(corridor.app, name="corridor")


def main() -> None:
    # The matrices are small, and idle BLAS threads would spin on the cores that the services need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    gc.set_threshold(20_000)  # imports make many objects and keep them: a fifth of the start
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    arrange(program := typer.main.get_command(app))
    try:
        status = program(prog_name="aerocell", standalone_mode=False)
    except InputError as error:
        status = _fail(str(error))
    except ModuleNotFoundError as error:  # as in the image, which has no Matplotlib
        status = _fail(f"this command needs the package {error.name}, which is not installed")
    except Failed:
        status = 1
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except Exception as error:
        usage = getattr(error, "format_message", None)  # a wrong flag or value
        if usage is None:
            raise
        status = _fail(usage())
    gc.freeze()  # or the interpreter would look through them all once more as it ends
    sys.exit(status)


def _fail(message: str) -> int:
    if message.strip():
        print("error:", " ".join(message.split()), file=sys.stderr)
    return 2
