import json
import re
import resource
import shutil
import ssl
import stat
from pathlib import Path

import grpc
import psutil
import pytest
import trustme

from aerocell.runtime.access import without_secrets
from aerocell.runtime.lifecycle import free_ports
from tests.nodes import Node
from tests.processes import POLICIES, ROOT, cli

SECRETS = {
    "AEROCELL_TOKEN": "t0p-secret",
    "AEROCELL_READ_TOKEN": "r3ad-secret",
    "AEROCELL_PEER_TOKEN": "t0p-secret",
}
REQUEST = json.loads((ROOT / "examples/request.json").read_text())


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def test_the_loop_runs_on_tokens_and_mutual_tls_and_leaks_no_secret(lab):
    server = shutil.which("redis-server") or pytest.skip("the embedded Valkey has no TLS")
    authority, ca, pem = trustme.CA(), lab.folder / "ca.pem", lab.folder / "own.pem"
    certificate = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(ca)
    certificate.private_key_and_cert_chain_pem.write_to_path(pem)
    (port,) = free_ports(0)
    tls = "--tls-cert-file", pem, "--tls-key-file", pem, "--tls-auth-clients", "no"
    lab.redis("--port", 0, "--tls-port", port, "--requirepass", "r3dis-secret", *tls, binary=server)
    environment = SECRETS | {
        "AEROCELL_REDIS_URL": f"rediss://:r3dis-secret@127.0.0.1:{port}?ssl_ca_certs={ca}"
    }
    flags = "--tls-cert", pem, "--tls-key", pem, "--tls-ca", ca, "--log-level", "debug"
    options = {"environment": environment, "verify": ssl.create_default_context(cafile=ca)}
    xapp, rapp = lab.xapp(*flags, **options), lab.rapp(*flags, **options)
    emulator = lab.emulator(xapp.e2, rapp.url, *flags, **options)
    xapp.reaches(redis="up", e2="up", csi="map")

    def codes(method, path, **body):
        roles = {}, bearer("wrong"), bearer("r3ad-secret"), bearer("t0p-secret")
        return [xapp.http.request(method, path, headers=role, **body).status_code for role in roles]

    assert codes("PUT", f"{POLICIES}/p", json={}) == [401, 401, 403, 201]
    assert codes("POST", "/v1/decisions", json=REQUEST) == [401, 401, 200, 200]
    for path in ("/", "/dashboard/live", "/ric/v1/metrics", "/ric/v1/config"):
        assert codes("GET", path) == [401, 401, 200, 200]
    assert (
        rapp.http.post("/v1/measurements", json={}, headers=bearer("r3ad-secret")).status_code
        == 403
    )

    signed = grpc.ssl_channel_credentials(ca.read_bytes(), pem.read_bytes(), pem.read_bytes())
    for credentials, token, code in (
        (signed, "wrong", "UNAUTHENTICATED"),
        (signed, "r3ad-secret", "PERMISSION_DENIED"),
        (grpc.ssl_channel_credentials(ca.read_bytes()), "t0p-secret", "UNAVAILABLE"),
        (None, "t0p-secret", "UNAVAILABLE"),
    ):
        with (
            pytest.raises(grpc.RpcError, match=code),
            Node(xapp.e2, None, list(bearer(token).items()), credentials),
        ):
            pass
    for service in (xapp, rapp, emulator):
        config = service.http.get("/ric/v1/config", headers=bearer("r3ad-secret"))
        assert "-secret" not in service.output + config.raise_for_status().text


@pytest.mark.parametrize("service", ["xapp", "rapp", "emulator"])
def test_a_service_will_not_listen_beyond_loopback_without_a_token(service):
    result = cli(service, "--host", "0.0.0.0", "--port", 0)
    assert (result.returncode, "AEROCELL_TOKEN" in result.stderr) == (2, True)


def test_the_embedded_server_is_closed_to_other_users(lab):
    xapp = lab.xapp().ready()
    socket_path = Path(re.search(r"unix://(\S+)", xapp.output)[1])
    assert [stat.S_IMODE(path.stat().st_mode) for path in (socket_path.parent, socket_path)] == [
        0o700,
        0o600,
    ]
    (valkey,) = psutil.Process(xapp.process.pid).children()
    assert valkey.net_connections("inet") == []


def test_under_a_memory_cap_the_limits_are_served_and_what_is_past_them_is_refused(lab):
    xapp = lab.xapp().ready()
    process = psutil.Process(xapp.process.pid)
    cap = process.memory_info().data + 1500 * 2**20
    process.rlimit(resource.RLIMIT_DATA, (cap, cap))

    def post(uavs, orus):
        places = [
            {"id": str(n), "position_m": [47 * (n % 45), 47 * (n // 45), 60]}
            for n in range(max(uavs, orus))
        ]
        body = {"uavs": places[:uavs], "orus": places[:orus], "time_budget_ms": 0}
        return xapp.http.post("/v1/decisions", json=body, timeout=120).status_code

    assert [post(2000, 500), post(500, 2000), post(4000, 4000), post(5000, 1)] == [
        200,
        200,
        422,
        422,
    ]
    endless = (bytes(2**20) for _ in range(100))
    assert xapp.http.post("/v1/decisions", content=endless).status_code == 413
    assert xapp.http.post(
        "/v1/decisions", content='{"x":[' + "0," * 30_000_000 + "0]}"
    ).status_code in (413, 422)
    assert xapp.health()["ready"]


@pytest.mark.parametrize(
    "url", ["redis://:se@cr?et@db:1", "redis://db:1?password=se@cret", "me:secret@db"]
)
def test_no_part_of_a_password_is_shown(url):
    assert not re.search("se|cr|et", without_secrets(url))
