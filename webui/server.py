"""Serves the app with cheroot, within bounds that hold whatever a client sends."""

import ipaddress
import logging
import re
import socket
import ssl
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from cheroot import wsgi
from cheroot.server import HTTPConnection
from cheroot.ssl.builtin import BuiltinSSLAdapter

from hal.errors import BadInput, DoorwardError

THREADS = 12
WAITING_CONNECTIONS = 64
TIMEOUT_SECONDS = 10
MAX_HEADER_BYTES = 32 * 1024
MAX_UNREAD_BYTES = 1024 * 1024

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9.-]+)):([0-9]{1,5})", text.strip())
        if not match or int(match[3]) > 65535:
            raise BadInput(
                f"{text[:80]!r} is not HOST:PORT; write it as 127.0.0.1:8080, 0.0.0.0:443 or [::]:443"
            )
        return cls(match[1] or match[2], int(match[3]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Tls(BuiltinSSLAdapter):
    """Leaves the handshake to a worker. cheroot's own does it on accepting, so one silent peer stops all."""

    def __init__(self, certificate: Path, key: Path | None = None) -> None:
        try:
            super().__init__(str(certificate), str(key or certificate), private_key_password="")
        except OSError as error:
            raise BadInput(
                f"cannot use the certificate {certificate} ({error.strerror or error}); "
                "it and its key must be readable PEM files that belong together, with no passphrase"
            ) from None
        self.context.minimum_version = ssl.TLSVersion.TLSv1_2

    def wrap(self, sock: socket.socket) -> tuple[socket.socket, dict[str, str]]:
        wrapped = self.context.wrap_socket(sock, server_side=True, do_handshake_on_connect=False)
        return wrapped, {"wsgi.url_scheme": "https", "HTTPS": "on"}


class _Connection(HTTPConnection):
    def communicate(self) -> bool:
        if isinstance(self.socket, ssl.SSLSocket) and self.socket.version() is None:
            try:
                self.socket.do_handshake()
            except OSError:  # routine: a browser hangs up on a certificate that it has not accepted yet
                return False
        return bool(super().communicate())  # type: ignore[no-untyped-call]

    def close(self) -> None:
        # cheroot leaves its writer open. Collected later, it would try again to send what a client that hung
        # up never took, and Python 3.13 prints the failure.
        self.wfile.raw.close()
        super().close()


class _Gateway(wsgi.Gateway_10):
    def get_environ(self) -> Any:
        environ = super().get_environ()  # type: ignore[no-untyped-call]
        if environ["REQUEST_URI"].startswith("/"):  # cheroot leaves %2F as it is, and a name may hold a slash
            environ["PATH_INFO"] = unquote(environ["REQUEST_URI"].partition("?")[0], "latin-1")
        return environ

    def start_response(self, status: str, headers: Any, exc_info: Any = None) -> Any:
        # To keep a connection open, cheroot would read a refused upload into memory, whole.
        if self.req.chunked_read or getattr(self.req.rfile, "remaining", 0) > MAX_UNREAD_BYTES:
            self.req.close_connection = True
        return super().start_response(status, headers, exc_info)


class Server(wsgi.Server):
    ConnectionClass = _Connection
    max_request_header_size = MAX_HEADER_BYTES
    keep_alive_conn_limit = WAITING_CONNECTIONS

    def __init__(
        self, app: WSGIApplication, address: Address, tls: Tls | None, threads: int = THREADS
    ) -> None:
        """Listens at once; `serve` answers until `stop`."""
        super().__init__(
            (address.host, address.port),
            app,
            numthreads=threads,
            max=threads,
            server_name="Doorward",
            request_queue_size=WAITING_CONNECTIONS,
            accepted_queue_size=WAITING_CONNECTIONS,
            accepted_queue_timeout=1,
            timeout=TIMEOUT_SECONDS,
            shutdown_timeout=2,
        )
        self.gateway = _Gateway
        self.ssl_adapter = tls
        try:
            self.prepare()
        except OSError as error:
            with suppress(OSError):
                self.stop()
            cause = re.search(r"\[Errno -?\d+\] ([^)]*)", str(error))
            raise DoorwardError(f"cannot listen on {address}: {cause[1] if cause else error}") from None
        self.address = Address(address.host, int(self.bind_addr[1]))
        self.url = f"{'https' if tls else 'http'}://{self.address}/"

    def error_log(self, msg: str = "", level: int = logging.INFO, traceback: bool = False) -> None:
        log.log(level, msg, exc_info=traceback)


def redirect_to_https(port: int) -> WSGIApplication:
    """An app that serves nothing, and sends a browser to the same host over HTTPS."""

    def app(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        host = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:[0-9]+)?", environ.get("HTTP_HOST", ""), re.ASCII)
        if host is None:
            start_response("400 Bad Request", [("Content-Length", "0")])
        else:
            path = quote(environ["PATH_INFO"].lstrip("/"), encoding="latin-1")
            location = f"https://{host[1]}{'' if port == 443 else f':{port}'}/{path}"
            start_response("303 See Other", [("Location", location), ("Content-Length", "0")])
        return []

    return app
