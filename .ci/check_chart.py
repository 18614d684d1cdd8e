"""Lints the Helm chart with Helm's own library, and prints what it renders, for validation."""

import re
import sys

import helm_python

CHART = "deploy/helm/aerocell"
VALUES = (
    {"secret": {"token": "example", "redisUrl": "redis://redis:6379"}},
    {
        "secret": {"existing": "mine"},
        "tls": {"secret": "certificate", "mutual": True},
        "callbackHosts": ["a", "b:80"],
        "image": {"pullSecrets": ["plain", {"name": "named"}]},
        "xapp": {"env": {"AEROCELL_HOST": "::", "AEROCELL_REDIS_URL": "redis://other"}},
        "rapp": {"env": {"AEROCELL_SE_MIN": 1.5}},
    },
)

for values in VALUES:
    findings = helm_python.lint(CHART, values, strict=True, kube_version="1.30.0")
    if findings.get("errors"):
        sys.exit(f"helm lint: {findings}")
    for manifest in helm_python.Chart.load(CHART).render(values, name="test").values():
        for document in manifest.split("\n---"):
            names = re.findall(r"name: (AEROCELL_\w+)", document)
            if len(set(names)) < len(names):
                sys.exit(f"a container has a variable twice: {names}")
        if manifest.strip():
            print("---", manifest.strip().removeprefix("---"), sep="\n")
