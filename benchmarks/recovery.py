"""Seconds from a failed part being ready again to a whole loop.

python -m benchmarks.recovery
"""

import contextlib
import tempfile
import time
from pathlib import Path

from tests.processes import Lab, wait_until
from tests.system.test_faults import Loop

with tempfile.TemporaryDirectory() as folder, contextlib.closing(Lab(Path(folder))) as lab:
    loop = Loop(lab)
    for name in ("redis", "rapp", "xapp"):
        for fail, mend in (("kill", "start"), ("freeze", "thaw")):
            part = getattr(loop, name)
            getattr(part, fail)()
            time.sleep(5)
            getattr(part, mend)()
            wait_until(part.client.ping if name == "redis" else part.ready)
            ready = time.monotonic()
            loop.is_whole()
            print(f"{name}, {fail}: {time.monotonic() - ready:.1f} s", flush=True)
