"""The Prometheus rules, by Prometheus's own tool, and against what a real xApp exposes."""

import re
import shutil
import subprocess

import pytest

from aerocell.xapp.events.event import KINDS
from tests.processes import ROOT

RULES = (ROOT / "deploy/prometheus/alerts.yml").read_text()


def test_each_rule_fires_on_its_fault_and_on_nothing_else():
    if not shutil.which("promtool"):
        pytest.skip("no promtool on PATH")
    command = ["promtool", "test", "rules", ROOT / "tests/system/alerts_test.yml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert RULES.count("- alert:") == 12


def test_the_rules_name_metrics_and_kinds_that_exist(lab):
    exposed = re.findall(r"# TYPE (\w+)", lab.xapp().ready().http.get("/ric/v1/metrics").text)
    assert set(re.findall(r"aerocell_\w+", RULES)) <= set(exposed)
    assert set("|".join(re.findall(r'kind=~?"(.*?)"', RULES)).split("|")) <= set(KINDS)
