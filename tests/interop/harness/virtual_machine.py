"""A small machine of another processor under qemu-system, with Debian's kernel, BusyBox and one disk."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .network import Host
from .process import Process
from .unpacked import unpacked
from .wait import PATIENCE, wait_until

MEMORY_MB = 128


@dataclass(frozen=True)
class Board:
    debian_architecture: str
    kernel_package: str
    emulator: str
    cpu: str


BOARDS = {
    "arm64": Board("arm64", "linux-image-arm64", "qemu-system-aarch64", "cortex-a53"),
    "armv7": Board("armhf", "linux-image-armmp", "qemu-system-arm", "cortex-a7"),
}

# Each after those that it needs.
_MODULES = "virtio_mmio failover net_failover virtio_net virtio_blk crc16 crc32c_generic mbcache jbd2 ext4"
_INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /proc /sys /dev /disk
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev
for module in /modules/*; do insmod $module; done
mount -t ext4 /dev/vda /disk
echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
hostname {name}; ip link set lo up
{network}
stty -echo
echo Booted.
PS1= exec sh
"""


class VirtualMachine:
    """Stands in the place of `host`, which is on its links without addresses. Not running until `boot`."""

    process: Process

    def __init__(self, host: Host, board: Board, binary: Path, files: Path) -> None:
        """`binary` becomes /bin/dnssd-hub, and the contents of `files` are put on the disk, at /disk."""
        self.host, self._board = host, board
        self._system = unpacked(board.kernel_package, "busybox-static", architecture=board.debian_architecture)
        host.run("mkfs.ext4", "-q", "-d", files, "disk", "32M")
        network = ""
        for number, port in enumerate(host.ports.values()):
            host.ip(
                f"link add bridge{number} up type bridge mcast_snooping 0",
                f"tuntap add tap{number} mode tap",
                f"link set tap{number} master bridge{number} up",
                f"link set {port.interface} master bridge{number}",
            )
            network += f"ip link set $(basename $(dirname $(grep -lx {_mac(number)} /sys/class/net/*/address)))"
            network += f" name {port.interface}; ip link set {port.interface} up\n"
            network += f"ip address add {port.ipv4}/24 dev {port.interface}\n"
            network += f"ip address add {port.ipv6}/64 dev {port.interface}\n"
        self._make_initrd(binary, _INIT.format(name=host.name, network=network))

    def boot(self) -> None:
        qemu = unpacked("qemu-system-arm")
        (kernel,) = self._system.glob("boot/vmlinuz-*")
        options = f"-M virt -cpu {self._board.cpu} -m {MEMORY_MB} -nodefaults -display none -serial stdio -no-reboot"
        options += " -initrd initrd -device virtio-blk-device,drive=disk"
        options += " -drive if=none,id=disk,format=raw,file=disk"
        for number in range(len(self.host.ports)):
            options += f" -netdev tap,id=net{number},ifname=tap{number},script=no,downscript=no"
            options += f" -device virtio-net-device,netdev=net{number},mac={_mac(number)}"
        self.process = self.host.spawn(
            qemu / "usr/bin" / self._board.emulator,
            *options.split(),
            *("-kernel", kernel, "-append", "console=ttyAMA0 quiet cma=0 panic=-1"),
            env={"LD_LIBRARY_PATH": ":".join(map(str, [*qemu.glob("usr/lib/*-linux-*"), *qemu.glob("lib/*-linux-*")]))},
        )
        self.process.wait_for_output("Booted.", 4 * PATIENCE)

    def run(self, command: str) -> str:
        """What a shell command prints. It must succeed."""
        start = len(self.process.stdout)
        self.process.type(f"{command}\necho Ended with $?.")
        end = wait_until(lambda: re.search(r"Ended with (\d+)\.", self.process.stdout[start:]), command, 2 * PATIENCE)
        output = end.string[: end.start()]
        assert end[1] == "0", f"{command} failed:\n{output}"
        return output

    def cut_power(self) -> None:
        self.process.kill()

    def copy_from_disk(self, name: str, folder: Path) -> Path:
        """Copies /disk/NAME into `folder`, while the machine is off."""
        # Replays the journal, which the exit status reports.
        self.host.run("e2fsck", "-p", "disk", check=False)
        self.host.run("debugfs", "-R", f"rdump {name} {folder}", "disk")
        return folder / name

    def _make_initrd(self, binary: Path, init: str) -> None:
        root = self.host.folder / "initrd-root"
        for folder in "bin", "modules":
            (root / folder).mkdir(parents=True)
        shutil.copy(self._system / "bin/busybox", root / "bin")
        shutil.copy(binary, root / "bin/dnssd-hub")
        for order, module in enumerate(_MODULES.split()):
            for file in self._system.glob(f"lib/modules/*/kernel/**/{module}.ko"):
                shutil.copy(file, root / f"modules/{order}-{file.name}")
        (root / "init").write_text(init)
        (root / "init").chmod(0o755)
        subprocess.run(["sh", "-ec", "find . | busybox cpio -o -H newc >../initrd"], cwd=root, check=True)


def _mac(number: int) -> str:
    return f"52:54:00:77:00:{number:02x}"
