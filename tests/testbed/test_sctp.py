"""E2AP over real SCTP, on Debian's kernel in qemu, in a network namespace with only loopback."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from aerocell.oran.e2 import vector
from tests.nodes import indication, setup
from tests.processes import ROOT, Lab, Process, wait_until
from tests.testbed.peers import Testbed

KERNEL = Path(os.environ.get("AEROCELL_TEST_KERNEL", "/nonexistent"))
GUEST = Path(__file__).with_name("sctp_guest.py")
MODULES = (
    "virtio_ring virtio virtio_pci_modern_dev virtio_pci_legacy_dev virtio_pci failover "
    "net_failover virtio_net netfs fscache 9pnet 9pnet_virtio 9p crc32c_generic libcrc32c "
    "udp_tunnel ip6_udp_tunnel sctp"
)
INIT = """#!/busybox sh
for module in {modules}; do /busybox insmod /$module.ko; done
/busybox ip link set lo up
/busybox ip link set eth0 up
/busybox ip address add 10.0.2.15/24 dev eth0
/busybox mkdir /host
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,cache=loose,ro host /host
export PYTHONPATH={path}
exec /busybox chroot /host {command}
"""


@pytest.mark.slow
def test_setup_controls_boundaries_and_a_restart_of_the_peer(tmp_path):
    if not (KERNEL.is_dir() and all(map(shutil.which, ("qemu-system-x86_64", "busybox", "ip")))):
        pytest.skip("needs qemu, a static busybox, and an unpacked kernel in AEROCELL_TEST_KERNEL")
    inside = f"ip link set lo up && exec {sys.executable} -m {__name__} {tmp_path}"
    result = subprocess.run(
        ["unshare", "-n", "sh", "-c", inside], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr + "".join(
        log.read_text()[-2000:] for log in tmp_path.glob("*.log")
    )


def initrd(folder, command):
    (root := folder / "initrd").mkdir()
    shutil.copy(shutil.which("busybox"), root)
    for module in MODULES.split():
        shutil.copy(next(KERNEL.rglob(f"{module}.ko")), root)
    path = os.environ.get("PYTHONPATH", "")
    (root / "init").write_text(INIT.format(modules=MODULES, command=command, path=path))
    (root / "init").chmod(0o755)
    subprocess.run("ls | busybox cpio -o -H newc >../initrd.cpio", shell=True, cwd=root, check=True)
    return folder / "initrd.cpio"


def fly(lab):
    for name, size in (("small", 48), ("large", 1000)):
        orus = [
            {"id": f"ru-{l}", "position_m": vector([50.0 * (l % 30), 50.0 * (l // 30), 25])}
            for l in range(size)
        ]
        report = indication(0, size)
        for uav, oru in zip(report.uavs, orus, strict=True):
            uav.id, uav.position_m.east, uav.position_m.north = (
                f"{name}-{uav.id}",
                oru["position_m"].east,
                oru["position_m"].north,
            )
        (lab.folder / f"{name}.setup").write_bytes(
            setup(name, orus=orus, lockstep=True, period_ms=1000).SerializeToString()
        )
        (lab.folder / f"{name}.report").write_bytes(report.SerializeToString())
    subprocess.run([sys.executable, GUEST], check=True)
    bed = Testbed(lab)
    ric, xapp = bed.ric(), bed.xapp()
    machine = "-accel tcg -cpu Nehalem -m 1024 -nographic -no-reboot -nic user,model=virtio-net-pci"
    share = "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"
    boot = (
        "-kernel",
        next(KERNEL.rglob("vmlinuz-*")),
        "-append",
        "console=ttyS0 quiet no_timer_check panic=-1",
    )
    ram_disk = initrd(lab.folder, f"{sys.executable} {GUEST} {bed.e2} {lab.folder}")
    command = ["qemu-system-x86_64", *machine.split(), "-virtfs", share, *boot, "-initrd", ram_disk]
    guest = lab.add(Process(command, lab.folder / "guest.log"))

    def both_are_controlled():
        start = len(guest.output)
        wanted = "control 48", "control 1000"
        wait_until(lambda: all(guest.output[start:].count(w) > 1 for w in wanted), "controls", 300)
        xapp.reaches(e2="up", subscriptions="up")

    both_are_controlled()
    ric.kill()
    xapp.reaches(subscriptions="down")
    ric.start()
    both_are_controlled()
    messages = {line for line in guest.output.splitlines()[:-1] if line.startswith("message")}
    assert messages == {"message True 70"}  # each is one whole PDU, marked as E2AP
    assert "dropped" not in ric.output


if __name__ == "__main__":
    with contextlib.closing(Lab(Path(sys.argv[1]))) as started:
        fly(started)
