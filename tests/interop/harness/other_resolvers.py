"""dnsmasq, Unbound and systemd-resolved."""

import fcntl
import shutil
import subprocess
import textwrap
from pathlib import Path

from . import CHECKOUT
from .network import Argument, Host
from .process import Process
from .wait import wait_until


def with_resolv_conf(file: Path, *command: Argument) -> list[Argument]:
    """A command line for which `file` is /etc/resolv.conf, in a mount namespace of its own."""
    mount = 'mount -n --bind "$1" /etc/resolv.conf && shift && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", mount, "sh", file, *command]


def start_dnsmasq(host: Host, lines: str) -> Process:
    alone = f"no-resolv\nno-hosts\nlog-facility=-\nlog-queries\ndhcp-leasefile={host.folder}/leases\n"
    config = host.write("dnsmasq.conf", alone + textwrap.dedent(lines))
    process = host.spawn("dnsmasq", "--no-daemon", f"--conf-file={config}")
    process.wait_for_output("started, version")
    return process


def start_unbound(host: Host, lines: str) -> Process:
    alone = f"""
        server:
            username: ""
            chroot: ""
            pidfile: ""
            directory: "{host.folder}"
            use-syslog: no
            verbosity: 1
            access-control: 10.77.0.0/16 allow
    """
    config = host.write("unbound.conf", textwrap.dedent(alone) + textwrap.dedent(lines))
    process = host.spawn("unbound", "-d", "-c", config)
    process.wait_for_output("start of service")
    return process


def _unpacked_resolved() -> Path:
    """Installing the package would replace this machine's resolv.conf, so it is only unpacked."""
    folder = CHECKOUT / "target" / "systemd-resolved"
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "complete").exists():
            download = ["apt-get", "download", "-qq", "systemd-resolved", "libsystemd-shared"]
            if subprocess.run(download, cwd=folder).returncode != 0:
                subprocess.run(["apt-get", "update", "-qq"], check=True)
                subprocess.run(download, cwd=folder, check=True)
            for package in folder.glob("*.deb"):
                subprocess.run(["dpkg-deb", "--extract", package, folder], check=True)
            (folder / "complete").touch()
    return folder


def start_resolved(host: Host, lines: str) -> Process:
    """Returns once its stub listens on 127.0.0.53. `lines` must name its server."""
    unpacked, run = _unpacked_resolved(), host.folder / "run"
    # It runs as its unit has it, without root, and so needs its files where anyone can reach them.
    for pattern in ["systemd/systemd-resolved", "systemd/libsystemd-shared-*.so"]:
        shutil.copy(next(unpacked.rglob(pattern)), run)
    for folder in ["resolve", "resolved.conf.d"]:
        (run / "systemd" / folder).mkdir(parents=True)
    shutil.chown(run / "systemd/resolve", "nobody")
    (run / "systemd/resolved.conf.d/lab.conf").write_text(f"[Resolve]\nFallbackDNS=\nLLMNR=no\nMulticastDNS=no\n{lines}\n")
    rights = "+net_bind_service,+net_raw,+setpcap"
    unprivileged = ["setpriv", "--reuid=nobody", "--clear-groups", f"--inh-caps={rights}", f"--ambient-caps={rights}"]
    command = with_resolv_conf(host.write("empty.conf", ""), *unprivileged, "--pdeathsig=KILL", "/run/systemd-resolved")
    process = host.spawn(*command, env={"LD_LIBRARY_PATH": "/run", "SYSTEMD_LOG_TARGET": "console"})
    wait_until(lambda: host.run("ss", "-Htuln", "src", "127.0.0.53:53").stdout.count("\n") == 2, "the stub listener")
    return process
