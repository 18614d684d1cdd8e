"""The manual: its commands run, its flags exist, and its links lead somewhere."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from aerocell.errors import InputError
from aerocell.runtime.lifecycle import without_settings
from aerocell.trace.tracer import require_tracer
from tests.processes import ROOT
from tests.released.surface import command_lines

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
# What a page promises that its commands print, in this order.
SHOWN = {
    "api": ['"qos_met":true', "every floor is met", '"qos_met": true'],
    "corridor": [
        "3 of 12 candidates",
        "gives way first",
        "It passes",
        "  will fail",
        "through a building",
        "new route",
        "It passes",
    ],
    "demo": ["Dashboard: http", "Jain fairness", "12 UAVs", "pa+pp"],
    "e2": ["dBm"],
    "maps-and-missions": ["in 90% interval", "fall under the floor", "new route"],
    "operations": ["uav-8 was under the floor for"],
    "research": ["greedy"],
    "testbed": ["joint, central"],
    "world": ["20 UAVs, 12 O-RUs", "ru-7 is suspected"],
}


def blocks(page, kind):
    return "".join(re.findall(rf"^```{kind}\n(.*?)^```", PAGES[page].read_text(), re.S | re.M))


def test_every_page_with_commands_is_run():
    assert {page for page in PAGES if blocks(page, "sh")} == {"README", *SHOWN}  # CI runs its make


@pytest.mark.slow
@pytest.mark.parametrize("page", SHOWN)
def test_the_commands_of_a_page_do_what_it_says(page, tmp_path):
    script = blocks(page, "sh") + blocks(page, "python").join(["python - <<'END'\n", "END\n"])
    for program in ("curl", "redis-server"):
        if program in script and not shutil.which(program):
            pytest.skip(f"no {program} on PATH")
    try:
        "aerocell trace" in script and require_tracer()
    except InputError as error:
        pytest.skip(str(error))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (tmp_path / "log").open("w") as log:
        shell = subprocess.Popen(
            ["bash", "-e", "-c", script + "wait"],
            cwd=tmp_path,
            env=without_settings() | {"PATH": path, "no_proxy": "127.0.0.1"},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        shell.wait(500)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    output = (tmp_path / "log").read_text()
    assert (shell.returncode, "Traceback" in output) == (0, False), output
    assert re.search(".*".join(map(re.escape, SHOWN[page])), output, re.S), output


@pytest.mark.parametrize("page", PAGES)
def test_every_flag_that_is_shown_exists(page):
    text, known = PAGES[page].read_text().replace("\\\n", ""), command_lines()
    for line in re.findall(r"^aerocell .*|(?<=`)aerocell [^`]*", text, re.M):
        words = line.partition("#")[0].split()
        command = max((c for c in known if " ".join([*words, ""]).startswith(f"{c} ")), key=len)
        flags = {word for word in words if word.startswith("--")} - {"--help"}
        assert flags <= {flag.rstrip("=") for flag in known[command]}, line


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / (target or PAGES[page].name)
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
