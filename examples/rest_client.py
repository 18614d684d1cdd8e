"""Asks the xApp for one decision, with the standard library alone.

python examples/rest_client.py [URL]
"""

import json
import os
import sys
import urllib.error
import urllib.request
from pathlib import Path

url = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8080"
headers = {"Content-Type": "application/json"}
if token := os.environ.get("AEROCELL_PEER_TOKEN"):
    headers["Authorization"] = f"Bearer {token}"
body = Path(__file__).with_name("request.json").read_bytes()

try:
    with urllib.request.urlopen(
        urllib.request.Request(f"{url}/v1/decisions", body, headers)
    ) as reply:
        decision = json.load(reply)
except urllib.error.HTTPError as error:
    sys.exit(f"{error.code}: {json.load(error)['detail']}")

print("every floor is met" if decision["qos_met"] else "not every floor can be met")
for uav in decision["uavs"]:
    print("{id}: {se:.2f} bit/s/Hz at {power_dbm:.1f} dBm to {orus}".format(**uav))
