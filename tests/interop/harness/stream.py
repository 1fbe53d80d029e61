"""DNS messages over TCP and TLS, each after its length."""

import socket
import ssl

from .network import Host


def connect_tls(host: Host, server: str, port: int) -> ssl.SSLSocket:
    """Takes any certificate, and like Apple's client offers no ALPN."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return host.lab.enter_context(context.wrap_socket(host.connect(server, port)))


def send_message(connection: socket.socket, message: bytes) -> None:
    connection.sendall(len(message).to_bytes(2, "big") + message)


def receive_message(connection: socket.socket) -> bytes:
    return _receive(connection, int.from_bytes(_receive(connection, 2), "big"))


def _receive(connection: socket.socket, length: int) -> bytes:
    data = b""
    while len(data) < length:
        more = connection.recv(length - len(data))
        if not more:
            raise ConnectionError("the server closed the connection")
        data += more
    return data
