"""Starting a container manager on a lab host."""

import os
from pathlib import Path

from .network import Argument, Host
from .process import Process
from .wait import wait_until

_CGROUPS = Path("/sys/fs/cgroup")

# `ip netns exec` mounts a new /sys, which lacks the control groups.
_PREPARE = """
mount -n --rbind "$1" /sys/fs/cgroup && umount -n --lazy "$1" && mount -n --bind "$2" /etc/resolv.conf || exit
for hierarchy in /sys/fs/cgroup /sys/fs/cgroup/systemd /sys/fs/cgroup/unified; do
    [ -e $hierarchy/cgroup.procs ] || continue
    mkdir -p "$hierarchy/$3/manager" && echo $$ >"$hierarchy/$3/manager/cgroup.procs" || exit
done
shift 3 && exec "$@"
"""


def spawn_with_cgroups(host: Host, resolv_conf: Path, *arguments: Argument) -> Process:
    """Runs the program in a control group named after the host's namespace, which goes when the test ends."""
    kept = host.folder / "cgroups"
    kept.mkdir()
    keep = ["unshare", "--mount", "sh", "-c", f'mount -n --rbind {_CGROUPS} "$0" && exec "$@"', str(kept)]
    inner = host.command("sh", "-c", _PREPARE, "sh", kept, resolv_conf, host.namespace, *arguments)
    host.lab.callback(wait_until, lambda: _remove_cgroup(host.namespace), "the containers' processes to end")
    process = Process([*keep, *inner], host.folder / str(arguments[0]), host.folder)
    host.lab.callback(lambda: print(f"--- {process.name}", process.stdout[-4000:], process.stderr[-4000:], sep="\n"))
    host.lab.callback(process.kill)
    return process


def _remove_cgroup(name: str) -> bool:
    try:
        for group in [_CGROUPS / name, *_CGROUPS.glob(f"*/{name}")]:
            for folder, _, _ in os.walk(group, topdown=False):
                os.rmdir(folder)
    except OSError:
        return False
    return True
