"""nginx and Varnish, in front of a mock origin."""

import shlex
import socketserver
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from email.utils import formatdate
from pathlib import Path
from typing import BinaryIO

from validation.servers.processes import (
    LOOPBACK,
    Observed,
    connect,
    free_port,
    is_root,
    listens,
    running,
)
from validation.servers.workload import READ, Entry, Workload

NGINX_FORMAT = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" $upstream_cache_status "$upstream_http_cache_control"'
)
VARNISH_FORMAT = (
    '%h %l %u %t "%r" %s %b "%{Referer}i" "%{User-agent}i" %{Varnish:handling}x "%{Cache-Control}o"'
)
_NGINX_CONF = """\
daemon off;
{user}
pid nginx.pid;
error_log stderr;
events {{}}
http {{
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    uwsgi_temp_path temp;
    scgi_temp_path temp;
    log_format cache '{log_format}';
    access_log access.log cache;
    keepalive_requests 10000000;
    keepalive_timeout 600s;
    {lines}
    upstream origin {{ server {host}:{origin}; keepalive 4; }}
    server {{
        listen {host}:{port};
        location / {{
            proxy_pass http://origin;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_cache main;
            add_header X-Cache $upstream_cache_status always;
        }}
    }}
}}
"""


def run_nginx(lines: str, workload: Workload, folder: Path) -> Observed:
    port, config = free_port(), folder / "nginx.conf"
    with _origin(workload) as origin:
        config.write_text(
            _NGINX_CONF.format(
                user="user root;" if is_root() else "",
                log_format=NGINX_FORMAT,
                lines=lines.replace("/var/cache/nginx", "cache"),
                host=LOOPBACK,
                origin=origin,
                port=port,
            )
        )
        with running(["nginx", "-e", "stderr", "-p", folder, "-c", config], folder) as wait_until:
            wait_until(lambda: listens(port))
            served = [headers[b"x-cache"] for headers in _browse(port, workload)]
    hits = served.count(b"HIT")
    return Observed(folder / "access.log", len(served), hits, config)


def run_varnish(lines: str, workload: Workload, folder: Path) -> Observed:
    port = free_port()
    with _origin(workload) as origin:
        arguments = ["-b", f"{LOOPBACK}:{origin}", *shlex.split(lines)]
        with logging_varnish(arguments, VARNISH_FORMAT, port, folder):
            served = [headers[b"x-varnish"] for headers in _browse(port, workload)]
    # A hit names two requests: this one, and the one that fetched the object.
    hits = sum(b" " in requests for requests in served)
    return Observed(folder / "access.log", len(served), hits, log_format=VARNISH_FORMAT)


@contextmanager
def logging_varnish(
    arguments: Sequence[object], log_format: str, port: int, folder: Path
) -> Iterator[None]:
    """varnishd on `port`, with every request of the block in the folder's access.log."""
    log, state = folder / "access.log", folder / "state"

    def has_logged(probe: str) -> bool:
        """The logger sees only what follows its start, and writes a little late."""
        with connect(port) as connection, connection.makefile("rb") as replies:
            connection.sendall(_request("POST", probe))
            _read_response(replies)
        return log.exists() and probe.encode() in log.read_bytes()[-4096:]

    places = ["-n", state, "-a", f"{LOOPBACK}:{port}"]
    quiet = ["-F", "-j", "none", "-T", "none", "-p", "timeout_idle=600"]
    with running(["varnishd", *quiet, *places, *arguments], folder) as wait_until:
        wait_until(lambda: listens(port))
        logger = ["varnishncsa", "-n", state, "-t", "off", "-F", log_format, "-w", log]
        with running(logger, folder) as wait_for_logger:
            wait_for_logger(lambda: has_logged("first-probe"))
            yield
            wait_for_logger(lambda: has_logged("last-probe"))


def _browse(port: int, workload: Workload) -> Iterator[dict[bytes, bytes]]:
    """Send the workload, with its writes as POSTs, and give the headers of each answer to a GET."""
    with connect(port) as connection, connection.makefile("rb") as replies:
        for operation, entry in workload.paced():
            connection.sendall(_request("GET" if operation == READ else "POST", entry.name))
            headers = _read_response(replies)
            if operation == READ:
                yield headers


def _request(method: str, name: str) -> bytes:
    length = "Content-Length: 0\r\n" if method == "POST" else ""
    return f"{method} /{name} HTTP/1.1\r\nHost: shop.example\r\n{length}\r\n".encode()


def _read_headers(stream: BinaryIO) -> dict[bytes, bytes]:
    lines = iter(lambda: stream.readline().strip(), b"")
    return {name.lower(): value for name, _, value in (line.partition(b": ") for line in lines)}


def _read_response(stream: BinaryIO) -> dict[bytes, bytes]:
    headers = _read_headers(stream)
    stream.read(int(headers.get(b"content-length", 0)))
    return headers


def _response(entry: Entry | None) -> bytes:
    found = entry is not None and not entry.missing
    size = entry.size if entry and found else 150
    lines = [
        "HTTP/1.1 200 OK" if found else "HTTP/1.1 404 Not Found",
        f"Date: {formatdate(usegmt=True)}",
        "Content-Type: text/html",
        f"Content-Length: {size}",
    ]
    if entry and entry.private:
        lines.append("Set-Cookie: visitor=1")
    if entry and found and entry.ttl is not None:
        lines.append(f"Cache-Control: max-age={entry.ttl}")
    return "\r\n".join([*lines, "", "x" * size]).encode()


@contextmanager
def _origin(workload: Workload) -> Iterator[int]:
    """Serve the workload's entries on a free port, and give that port."""
    entries = {f"/{entry.name}".encode(): entry for entry in workload.entries}

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self) -> None:
            while request := self.rfile.readline():
                _read_headers(self.rfile)
                self.wfile.write(_response(entries.get(request.split()[1])))

    class Origin(socketserver.ThreadingTCPServer):
        daemon_threads = True

        def handle_error(self, *_: object) -> None:
            """A cache may hang up on its origin at any time."""

    with Origin((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
