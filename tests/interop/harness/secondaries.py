"""Knot DNS and BIND, with nothing but the zones that they are given."""

from .network import Host
from .process import Process


def start_knot(host: Host, lines: str) -> Process:
    alone = f"""
server:
  rundir: {host.folder}
  listen: {host.port.ipv4}
log:
  - target: stderr
    any: info
database:
  storage: {host.folder}
template:
  - id: default
    storage: {host.folder}
"""
    process = host.spawn("knotd", "-c", host.write("knot.conf", alone + lines))
    process.wait_for_output("server started")
    return process


def start_bind(host: Host, lines: str) -> Process:
    alone = f"""
options {{
    directory "{host.folder}";
    pid-file none;
    session-keyfile none;
    recursion no;
    dnssec-validation no;
    notify no;
}};
controls {{}};
"""
    process = host.spawn("named", "-g", "-n", 1, "-c", host.write("named.conf", alone + lines))
    process.wait_for_output(" running\n")
    return process
