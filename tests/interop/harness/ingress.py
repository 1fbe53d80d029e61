"""A mock of Home Assistant's ingress: the Supervisor's place on the `hassio` bridge, and its proxy."""

import http.client
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .network import Host

GATEWAY = "172.30.32.1"
SUPERVISOR = "172.30.32.2"
PREFIX = "/api/hassio_ingress/token"
PANEL_PORT = 8123
_PANEL = f'<!doctype html><link rel="icon" href="data:,"><iframe src="{PREFIX}/" width="1100" height="800"></iframe>'
_HOP_BY_HOP = {"connection", "content-length", "transfer-encoding"}


def join_bridge(box: Host, name: str, address: str) -> Host:
    """A container on the box's `hassio` bridge."""
    container = box.lab.host(name)
    box.ip(f"link add veth-{name} up master hassio type veth peer name eth0 netns {container.namespace}")
    container.ip(f"address add {address}/23 dev eth0", "link set eth0 up")
    return container


class Ingress:
    """Serves a panel at / that frames the app, and passes on all below PREFIX with the browser's own headers."""

    def __init__(self, box: Host, app_port: int) -> None:
        box.ip("link add hassio up type bridge", f"address add {GATEWAY}/23 dev hassio")
        self.host = join_bridge(box, "supervisor", SUPERVISOR)

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                if not self.path.startswith(PREFIX):
                    return self._reply(200, [("Content-Type", "text/html")], _PANEL.encode())
                app = http.client.HTTPConnection(GATEWAY, app_port)
                headers = {**dict(self.headers), "X-Ingress-Path": PREFIX}
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                app.request(self.command, self.path.removeprefix(PREFIX), body, headers)
                reply = app.getresponse()
                self._reply(reply.status, reply.getheaders(), reply.read())

            def do_POST(self) -> None:
                self.do_GET()

            def _reply(self, status: int, headers: list[tuple[str, str]], body: bytes) -> None:
                self.send_response_only(status)
                for name, value in headers:
                    if name.lower() not in _HOP_BY_HOP:
                        self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

        with self.host.inside():
            server = ThreadingHTTPServer(("127.0.0.1", PANEL_PORT), Handler)
            threading.Thread(target=server.serve_forever).start()
        box.lab.callback(server.server_close)
        box.lab.callback(server.shutdown)
