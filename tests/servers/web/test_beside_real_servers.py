"""Each request's verdict against a real server's, under configurations of many styles."""

import http.client
import json
import os
import random
import re
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from cachebench import read_trace, replay
from cachebench.servers.config import load_server
from cachebench.simulator.policy import Run
from cachebench.trace.events import Status
from validation.servers import processes
from validation.servers.processes import LOOPBACK
from validation.servers.web import logging_varnish

CONFIGS = Path(__file__).parent / "configs"
VARNISH_FORMAT = (
    '%{VSL:Timestamp:Start[1]}x %h "%r" %s %b %{Varnish:handling}x "%{User-Agent}i" "%{Cookie}i" '
    '"%{Accept-Language}i" "%{Cache-Control}o" "%{Vary}o" "%{Set-Cookie}o"'
)
HEADERS = {
    "private": {"Cache-Control": "private"},
    "varied": {"Vary": "Accept-Language"},
    "cookie": {"Set-Cookie": "a=1"},
    "accel": {"Cache-Control": "no-cache", "X-Accel-Expires": "3600"},
    "shared": {"Cache-Control": "max-age=0, s-maxage=3600"},
    "field": {"Cache-Control": 'max-age=3600, no-cache="Set-Cookie"'},
}


class Origin(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404 if self.path.startswith("/lost") else 200)
        for name, value in HEADERS.get(self.path.split("/")[1], {}).items():
            self.send_header(name, value)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_HEAD = do_POST = do_GET  # noqa: N815

    def log_message(self, *_):
        pass


@pytest.fixture
def origin():
    with ThreadingHTTPServer((LOOPBACK, 0), Origin) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


def require(server):
    if missing := processes.missing_programs(server):
        give_up = pytest.fail if os.environ.get("CACHEBENCH_REQUIRE_SERVERS") else pytest.skip
        give_up(f"needs {' and '.join(missing)}")


def filled(name, folder, **values):
    text = (CONFIGS / name).read_text()
    (folder / name).write_text(re.sub("|".join(values), lambda m: str(values[m[0]]), text))
    return folder / name


def browse(port, methods, count=900):
    choose = random.Random(0).choice
    connection = http.client.HTTPConnection(LOOPBACK, port)
    for _ in range(count):
        folder = choose([*"aaabccde", "old", "off", "gone", "lost", *HEADERS])
        name = choose(["1", "1", "2", "2.png", "2.PNG", "%32", "x/../2"])
        query = choose(["", "", "?page=1", "?utm=7&page=1", "?page=2&zone=2", "?zone=0"])
        headers = {
            "Host": choose(["shop.test", "www.shop.test"] * 4 + ["v1.api.test", "ann.users.test"]),
            "User-Agent": choose(["Firefox", "An iPhone"]),
            "Cookie": choose([None, None, None, "_ga=1", "_ga=1; user=ann"]),
            "Accept-Language": choose([None, "de,en", "de, en"]),
        }
        sent = {name: value for name, value in headers.items() if value}
        connection.request(choose(methods), f"/{folder}/{name}{query}", headers=sent)
        connection.getresponse().read()
    connection.close()


def differences(log, config, **reading):
    """The requests on which a replay from an empty cache and the real server disagree."""
    server = load_server(config).server.overridden({"start": "cold"})
    trace = server.prepare(read_trace(log, config=config, **reading))
    hits = server.replay(Run(trace, 2**60, in_bytes=True)).hits
    assert 0.15 < hits.mean() < 0.85
    assert trace.source.warnings == ()
    urls = trace.keys.gather(trace.item)
    return urls.filter(hits != (trace.details.status == Status.HIT)).to_list(), trace


def test_nginx_routes_keys_and_stores_as_the_real_one(tmp_path, origin):
    require("nginx")
    port, user = processes.free_port(), "user root;" * processes.is_root()
    config = filled("styles.conf", tmp_path, USER=user, PORT=port, ORIGIN=origin)
    with processes.running(
        ["nginx", "-e", "stderr", "-p", tmp_path, "-c", config], tmp_path
    ) as wait:
        wait(lambda: processes.listens(port))
        browse(port, ["GET"] * 9 + ["HEAD"])
    differing, trace = differences(tmp_path / "access.log", config)
    assert differing == []
    lines = map(json.loads, (tmp_path / "access.log").read_text().splitlines())
    assert trace.requests == sum(bool(line["cache"]) for line in lines)
    without_status = replay(tmp_path / "access.log", config=config, status_col="none")
    assert without_status.trace.requests == trace.requests


def test_varnish_follows_its_vcl_as_the_real_one(tmp_path, origin):
    require("varnish")
    port, config = processes.free_port(), filled("styles.vcl", tmp_path, ORIGIN=origin)
    with logging_varnish(["-f", config], VARNISH_FORMAT, port, tmp_path):
        browse(port, ["GET"] * 15 + ["HEAD", "PURGE"])
    differing, trace = differences(tmp_path / "access.log", config, log_format=VARNISH_FORMAT)
    assert differing == []
    assert len(trace.changes.item) > 20


@pytest.mark.parametrize(
    "defined",
    ["", 'log_format j escape=json \'{"r":"$request","t":"$time_local","s":$status}\';'],
)
def test_nginx_accepts_the_log_format_that_is_suggested(tmp_path, defined):
    require("nginx")
    temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    location = f"proxy_pass http://{LOOPBACK}:9; proxy_cache c; proxy_cache_key $cookie_a;"
    text = f"""pid p; events {{}} http {{ {defined} access_log a.log {"j" * bool(defined)};
        {" ".join(f"{name}_temp_path t;" for name in temporary)}
        proxy_cache_path c keys_zone=c:1m; gzip on;
        server {{ listen {LOOPBACK}:{processes.free_port()}; location / {{ {location} }} }} }}"""
    config = tmp_path / "nginx.conf"
    config.write_text(text)
    log = {"time": [0, 1], "key": ["/a", "/a"], "size": [9, 9]}
    warnings = replay(log, config=config).warnings
    (line,) = (found[0] for each in warnings if (found := re.search("log_format .*;", each)))
    assert "$cookie_a" in line
    config.write_text(text.replace(f"http {{ {defined}", f"http {{ {line}"))
    test = [processes.find_program("nginx"), "-t", "-e", "stderr", "-p", tmp_path, "-c", config]
    assert subprocess.run(test, capture_output=True, check=False).returncode == 0
