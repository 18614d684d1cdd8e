import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml

from aerocell.runtime.lifecycle import free_ports, own_command
from aerocell.xapp.ric.managers import Endpoints
from tests.processes import ROOT, Process, Service, redis_binary, wait_until
from tests.testbed.peers import Testbed

DESCRIPTOR = json.loads((ROOT / "deploy/xapp/config-file.json").read_text())
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


@pytest.mark.slow
def test_the_commands_and_variables_of_the_compose_file_close_the_loop(lab):
    """What Docker would provide is replaced: host names, ports and the volumes' folder."""
    ports = dict(
        zip(("6379", "8080", "8081", "8082", "36421"), map(str, free_ports(*[0] * 5)), strict=True)
    )

    def local(text):
        text = re.sub(r"\b(redis|xapp|rapp)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        return re.sub("|".join(ports), lambda port: ports[port[0]], text).replace(
            "/data", str(lab.folder)
        )

    running = {}
    for name, service in COMPOSE.items():
        arguments, log = [local(part) for part in service["command"]], lab.folder / f"{name}.log"
        environment = {key: local(value) for key, value in service.get("environment", {}).items()}
        if name == "redis":
            lab.add(Process([redis_binary(), *arguments[1:], "--bind", "127.0.0.1"], log))
        else:
            running[name] = lab.add(
                Service(own_command(*arguments), log, environment["AEROCELL_PORT"], environment)
            )
    running["xapp"].reaches(redis="up", e2="up", csi="map")
    wait_until(lambda: running["emulator"].health()["status"] == "ok")
    for name, service in running.items():
        check = [sys.executable, *COMPOSE[name]["healthcheck"]["test"][2:]]
        assert subprocess.run(check, env=service.ready().environment).returncode == 0


def test_compose_publishes_on_loopback_only_and_checks_every_service():
    assert all(
        port.startswith("127.0.0.1:") for s in COMPOSE.values() for port in s.get("ports", [])
    )
    assert all("healthcheck" in service for service in COMPOSE.values())


def test_the_descriptor_passes_the_onboarder_schema_and_has_its_rmr_ports_and_messages(data):
    schema = json.loads((data.parent / "oran/xapp-descriptor-schema.json").read_text())
    jsonschema.validate(DESCRIPTOR, schema)
    ports = {port["name"]: port for port in DESCRIPTOR["messaging"]["ports"]}
    assert (ports["rmrdata"]["port"], ports["rmrroute"]["port"]) == (4560, 4561)
    assert ports["rmrdata"]["policies"] == [21001]
    registered = Endpoints("xapp", 8080, 4560).descriptor()
    assert registered["messaging"]["ports"][0].items() <= ports["rmrdata"].items()
    assert (registered["name"], registered["version"]) == (
        DESCRIPTOR["name"],
        DESCRIPTOR["version"],
    )


@pytest.mark.parametrize("highly_available", [False, True])
@pytest.mark.slow
def test_the_descriptor_s_command_joins_a_ric(lab, highly_available):
    (container,), (port,), bed = DESCRIPTOR["containers"], free_ports(0), Testbed(lab)
    script = re.sub(r"http://service-ricplt\S+", bed.ric().url, container["args"][0])
    script = re.sub(r"0\.0\.0\.0|service-ricxapp\S+", "127.0.0.1", script)
    ports = {"8080": port, "36421": 0, "4560": bed.rmr, "4561": bed.routes}
    script = re.sub(r"(?<=port )\d+", lambda old: str(ports[old[0]]), script)
    environment = {
        "DBAAS_SERVICE_HOST": "127.0.0.1",
        "DBAAS_SERVICE_PORT": lab.redis().url.rpartition(":")[2],
        "PATH": str(Path(sys.executable).parent),
    }
    if highly_available:
        environment |= {"DBAAS_SERVICE_SENTINEL_PORT": "1", "DBAAS_MASTER_NAME": "dbaasmaster"}
    xapp = lab.add(
        Service([*container["command"], script], lab.folder / "x.log", port, environment)
    )
    xapp.reaches(registration="up", routes="up", subscriptions="up")
    url = xapp.http.get("/ric/v1/config").json()["redis_url"]
    assert (url == "redis+sentinel://127.0.0.1:1/dbaasmaster") == highly_available
    assert xapp.health()["parts"]["redis"] == ("down" if highly_available else "up")
