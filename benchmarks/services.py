"""The real services under load.

python benchmarks/services.py flood     REST calls beside the paper's flight
python benchmarks/services.py soak      memory over 30 simulated minutes
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

from aerocell.runtime.lifecycle import free_ports, own_command

CLIENTS, FLOOD_S = 64, 20
SOAK = """
duration_s: 1800
period_ms: 250
area_m: [800, 300]
orus: {count: 12}
uavs: {count: 16, traffic: lanes}
"""


def start_demo(report, *flags):
    (port,) = free_ports(0)
    command = own_command("demo", "--port", port, "--report", report, *flags)
    demo = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    next(line for line in demo.stderr if "minimum SE" in line)
    return demo, port


def memory_mb(demo):
    """Resident memory by process."""
    children = psutil.Process(demo.pid).children()
    names = {
        child: next((a for a in child.cmdline() if a in ("xapp", "rapp")), "redis")
        for child in children
    }
    names[psutil.Process(demo.pid)] = "emulator"
    return {name: round(process.memory_info().rss / 1e6, 1) for process, name in names.items()}


async def hammer(port, body, answers):
    """Asks again at once, whatever Retry-After says."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    head = f"POST /v1/decisions HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
    end = time.monotonic() + FLOOD_S
    while time.monotonic() < end:
        writer.write(head.encode() + body)
        status, *lines = (
            (await reader.readuntil(b"\r\n\r\n")).decode().lower().strip().split("\r\n")
        )
        headers = dict(line.split(": ", 1) for line in lines)
        await reader.readexactly(int(headers["content-length"]))
        answers[status.split()[1] + " with Retry-After" * ("retry-after" in headers)] += 1
    writer.close()


async def flood(report):
    demo, port = start_demo(report, "--scenario", "paper", "--duration", FLOOD_S + 6)
    grid = [[100 * (n % 10), 100 * (n // 10)] for n in range(100)]
    request = {
        "orus": [{"id": f"other-{n}", "position_m": [x, y, 25]} for n, (x, y) in enumerate(grid)],
        "uavs": [
            {"id": f"uav-{n}", "position_m": [x + 30, y + 40, 90]} for n, (x, y) in enumerate(grid)
        ],
    }
    print("memory before the flood, MB:", memory_mb(demo))
    answers = Counter()
    await asyncio.gather(
        *(hammer(port, json.dumps(request).encode(), answers) for _ in range(CLIENTS))
    )
    print("answers a second:", {kind: count / FLOOD_S for kind, count in answers.items()})
    return demo


async def soak(report):
    scenario = report.with_name("soak.yaml")
    scenario.write_text(SOAK)
    demo, _ = start_demo(report, "--lockstep", "--scenario", scenario)
    for line in demo.stderr:
        if "minimum SE" in line and (time_s := float(line.split()[0])) % 300 == 295:
            print(f"{time_s / 60:.0f} min, MB:", memory_mb(demo), flush=True)
    return demo


with tempfile.TemporaryDirectory() as folder:
    written = Path(folder) / "report.json"
    asyncio.run({"flood": flood, "soak": soak}[sys.argv[1]](written)).communicate()
    print(json.dumps(json.loads(written.read_text())))
