"""Writes the logs in this folder again, with nginx, Squid and Redis running on loopback.

    apt-get install nginx-light squid redis-server
    python tests/io/readers/logs/capture.py

The requests are fixed, and tests/io/readers/test_servers.py knows them.
"""

import http.client
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).parent
LOOPBACK = "127.0.0.1"
NGINX, SQUID, REDIS = 18080, 13128, 16379

ROUNDS = 3
HTTP_REQUESTS = [
    ("GET", "one.example", "/a.txt", {}),
    ("GET", "two.example", "/a.txt", {}),
    ("HEAD", "one.example", "/a.txt", {}),
    ("GET", "one.example", "/a.txt?v=2", {"User-Agent": 'an "odd" [agent] \\'}),
    ("GET", "one.example", "/b.txt", {"Range": "bytes=0-9"}),
    ("GET", "one.example", "/b.txt", {"Authorization": "Basic YSB1c2VyOng="}),  # "a user"
    ("POST", "one.example", "/a.txt", {}),
    ("GET", "one.example", "/caf%C3%A9", {}),
]
COMMANDS = [
    ["GET", "user:1"],
    ["SET", "user:1", 'a "quoted" value'],
    ["get", "user:1"],
    ["MGET", "user:1", "with space", 'with"quote', "café"],
    ["HGET", "hash", "field"],
    ["EVAL", "return redis.call('get', KEYS[1])", "1", "user:1"],
    ["PING"],
    ["SELECT", "2"],
    ["GET", "user:1"],
    ["SELECT", "0"],
]

NGINX_CONFIG = """
daemon off; pid {folder}/nginx.pid; error_log {folder}/error.log; events {{}}
http {{
  log_format vhost '$host:$server_port $remote_addr - $remote_user [$time_local] "$request" '
    '$status $body_bytes_sent "$http_referer" "$http_user_agent" $request_time';
  log_format json escape=json '{{"time_iso8601":"$time_iso8601","host":"$host",'
    '"request_method":"$request_method","request_uri":"$request_uri",'
    '"body_bytes_sent":$body_bytes_sent,"agent":"$http_user_agent"}}';
  server {{
    listen {address}:{nginx}; root {folder};
    access_log {folder}/nginx.log combined;
    access_log {folder}/nginx-vhost.log vhost;
    access_log {folder}/nginx.jsonl json;
  }}
}}
"""
SQUID_CONFIG = """
http_port {address}:{squid}
acl origin dst {address}
http_access allow origin
http_access deny all
visible_hostname proxy.example
dns_nameservers {address}
pinger_enable off
strip_query_terms off
access_log stdio:{folder}/squid.log squid
cache_log {folder}/cache.log
pid_filename none
shutdown_lifetime 0 seconds
"""


@contextmanager
def running(port, *command):
    server = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    try:
        for _ in range(200):
            with socket.socket() as probe:
                if probe.connect_ex((LOOPBACK, port)) == 0:
                    break
            time.sleep(0.1)
        yield
    finally:
        server.terminate()
        server.wait()


def send_http(port, prefix=""):
    for method, host, target, headers in HTTP_REQUESTS * ROUNDS:
        connection = http.client.HTTPConnection(LOOPBACK, port, timeout=10)
        connection.request(method, prefix + target, headers={"Host": host, **headers})
        connection.getresponse().read()
        connection.close()
    time.sleep(0.5)


def capture_http(folder):
    (folder / "a.txt").write_text("a" * 100)
    (folder / "b.txt").write_text("b" * 2000)
    settings = {"folder": folder, "address": LOOPBACK, "nginx": NGINX, "squid": SQUID}
    (folder / "nginx.conf").write_text(NGINX_CONFIG.format(**settings))
    (folder / "squid.conf").write_text(SQUID_CONFIG.format(**settings))
    with running(NGINX, "nginx", "-c", folder / "nginx.conf"):
        send_http(NGINX)
        for name in ("nginx.log", "nginx-vhost.log", "nginx.jsonl"):
            shutil.copyfile(folder / name, HERE / name)
        with running(SQUID, "squid", "-N", "-f", folder / "squid.conf"):
            send_http(SQUID, f"http://{LOOPBACK}:{NGINX}")
    shutil.copyfile(folder / "squid.log", HERE / "squid.log")


def capture_redis(folder):
    client = ["redis-cli", "-h", LOOPBACK, "-p", str(REDIS)]
    server = ["redis-server", "--bind", LOOPBACK, "--port", REDIS, "--save", "", "--dir", folder]
    script = "".join(" ".join(map(quoted, command)) + "\n" for command in COMMANDS * ROUNDS)
    with running(REDIS, *server), (HERE / "redis.log").open("wb") as log:
        monitor = subprocess.Popen([*client, "monitor"], stdout=log)
        time.sleep(1)
        subprocess.run(client, input=script.encode(), stdout=subprocess.DEVNULL, check=True)
        time.sleep(1)
        monitor.terminate()
        monitor.wait()


def quoted(word):
    return '"' + word.replace('"', '\\"') + '"'


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o777)  # The servers give up root.
        capture_http(Path(scratch))
        capture_redis(Path(scratch))
