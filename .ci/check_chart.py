"""Lints the Helm chart with Helm's own library, and prints what it renders, for validation."""

import sys

import helm_python

CHART = "deploy/helm/aerocell"
VALUES = (
    {"secret": {"token": "example", "redisUrl": "redis://redis:6379"}},
    {
        "secret": {"existing": "mine"},
        "tls": {"secret": "certificate", "mutual": True},
        "callbackHosts": ["a", "b:80"],
        "rapp": {"env": {"AEROCELL_SE_MIN": 1.5}},
    },
)

for values in VALUES:
    findings = helm_python.lint(CHART, values, strict=True, kube_version="1.30.0")
    if findings.get("errors"):
        sys.exit(f"helm lint: {findings}")
    for manifest in helm_python.Chart.load(CHART).render(values, name="test").values():
        if manifest.strip():
            print("---", manifest.strip().removeprefix("---"), sep="\n")
