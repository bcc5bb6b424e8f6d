"""`python traces/server_logs.py FOLDER` writes small logs and configurations of three servers.

The traffic is synthetic. The build replays them, so that their kernels are compiled by the time
that a real log is first read.
"""

import random
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

REQUESTS, KEYS, SECONDS, TTL = 12_000, 3_000, 1_200, 120
START = 1_772_431_200

CONFIGURATIONS = {
    "redis.conf": "maxmemory 4mb\nmaxmemory-policy allkeys-lru\n",
    "nginx.conf": f"""http {{
    log_format cache '$remote_addr - $remote_user [$time_local] "$request" $status '
        '$body_bytes_sent "$http_referer" "$http_user_agent" $upstream_cache_status '
        '$request_time $msec';
    access_log /var/log/nginx/access.log cache;
    proxy_cache_path /var/cache/nginx keys_zone=site:10m max_size=64m inactive=10m;
    server {{
        location / {{
            proxy_pass http://127.0.0.1:8080;
            proxy_cache site;
            proxy_cache_valid 200 {TTL}s;
        }}
    }}
}}
""",
}


class Request(NamedTuple):
    time: float
    key: str
    size: int
    status: str


def requests() -> Iterator[Request]:
    """As a cache with room for everything answers them."""
    chance, now, fetched = random.Random(0), float(START), {}
    for _ in range(REQUESTS):
        now += 0.002 + chance.expovariate(REQUESTS / SECONDS)
        number = int(KEYS * chance.random() ** 3)
        status = "MISS" if number not in fetched else "EXPIRED"
        if now - fetched.get(number, 0) <= TTL:
            status = "HIT"
        else:
            fetched[number] = now
        key = f"{('user', 'page', 'cart')[number % 3]}:{number}"
        yield Request(now, key, 100 + number * 37 % 900, status)


def monitor(request: Request) -> Iterator[str]:
    client, (now, key, size, status) = "[0 127.0.0.1:40000]", request
    yield f'{now:.6f} {client} "GET" "{key}"'
    if status != "HIT":
        yield f'{now + 0.001:.6f} {client} "SET" "{key}" "{"x" * size}" "EX" "{TTL}"'
    elif size % 50 == 0:
        yield f'{now + 0.001:.6f} {client} "SET" "{key}" "{"x" * size}\\r\\n" "EX" "{TTL}"'


def watch(request: Request) -> Iterator[str]:
    now, key, size, status = request
    item = f"key={key.replace(':', '%3A')} status="
    if status == "HIT":
        yield f"ts={now:.6f} gid=1 type=item_get {item}found clsid=5 cfd=24 size={size}"
        return
    yield f"ts={now:.6f} gid=1 type=item_get {item}not_found clsid=0 cfd=24 size=0"
    stored = f"stored cmd=set ttl={TTL} clsid=5 cfd=24 size={size}"
    yield f"ts={now + 0.001:.6f} gid=1 type=item_store {item}{stored}"


def access(request: Request) -> Iterator[str]:
    now, key, size, status = request
    date = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(now))
    line = f'192.0.2.1 - - [{date}] "GET /{key.replace(":", "/")} HTTP/1.1" 200 {10 * size}'
    yield f'{line} "-" "-" {status} {0.001 * (status != "HIT"):.3f} {now:.3f}'


def main(folder: Path) -> None:
    for name, text in CONFIGURATIONS.items():
        (folder / name).write_text(text)
    for name, lines in ("monitor.log", monitor), ("watch.log", watch), ("nginx.log", access):
        text = "".join(f"{line}\n" for request in requests() for line in lines(request))
        (folder / name).write_text(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
