"""Access logs in any log_format, as nginx would write them, and wrappers for any log."""

import json
import random
import re
from datetime import UTC, datetime

HOSTS = ("www.example.com", "shop.example.com", "api.example.org")
TARGETS = ("/", "/index.html", "/list?page=1", "/list?page=2", "/img/a,b.png", "/q?x=[1]")
AGENTS = ("Mozilla/5.0 (X11; Linux x86_64) [en]", "curl/8.5.0", r"odd \x22agent\x22", "-")

COMBINED = [
    "$remote_addr - $remote_user",
    "[$time_local]",
    '"$request"',
    "$status $body_bytes_sent",
    '"$http_referer" "$http_user_agent"',
]
HOST_FIELDS = ["$host", '"$host"', "host=$host", 'vhost="$host"']
STATUS_FIELDS = [
    "$upstream_cache_status",
    '"$upstream_cache_status"',
    "cache=$upstream_cache_status",
    'ucs="$upstream_cache_status"',
]
OTHER_FIELDS = [
    "$request_id",
    "$request_time",
    "rt=$request_time",
    'urt="$upstream_response_time"',
    "$upstream_response_time",
    "$upstream_addr",
    "ua=$upstream_addr",
    "$ssl_protocol",
    "$ssl_protocol/$ssl_cipher",
    "$ssl_cipher",
    "$scheme",
    "$server_port",
    "$request_length",
    "$connection",
    "$pipe",
    "$gzip_ratio",
    "$geoip_country_code",
    '"$http_x_forwarded_for"',
    "$http_x_forwarded_for",
    '"$sent_http_content_type"',
    "[$proxy_upstream_name]",
    "node=$hostname",
]


def some_visits(seed, count=40):
    """nginx's variables for each line."""
    chance, time, seen = random.Random(seed), 1_741_000_000_000, set()
    for number in range(count):
        time += chance.randrange(1, 3000)
        host, target = chance.choice(HOSTS), chance.choice(TARGETS)
        method = chance.choices(["GET", "HEAD", "POST"], [8, 1, 1])[0]
        status = chance.choices([200, 304, 404], [8, 1, 1])[0]
        whole = 600 + 977 * TARGETS.index(target) + 31 * HOSTS.index(host)
        is_hit, is_retried = (host, target) in seen, chance.random() < 0.1
        seen.add((host, target))
        moment = datetime.fromtimestamp(time // 1000, UTC)
        path, _, query = target.partition("?")
        yield {
            "remote_addr": chance.choice([f"192.0.2.{chance.randrange(99)}", "2001:db8::7"]),
            "remote_user": chance.choice(["-", "-", "-", "ann.lee"]),
            "time_local": f"{moment:%d/%b/%Y:%H:%M:%S} +0000",
            "time_iso8601": moment.isoformat(),
            "msec": f"{time / 1000:.3f}",
            "request": f"{method} {target} HTTP/1.1",
            "request_method": method,
            "request_uri": target,
            "uri": path,
            "is_args": "?" * bool(query),
            "args": query,
            "server_protocol": "HTTP/1.1",
            "status": status,
            "body_bytes_sent": 0 if method == "HEAD" else {200: whole, 304: 0, 404: 153}[status],
            "http_referer": chance.choice(["-", "https://other.example.net/a"]),
            "http_user_agent": chance.choice(AGENTS),
            "host": host,
            "upstream_cache_status": "-" if method == "POST" else "HIT" if is_hit else "MISS",
            "request_id": f"{chance.getrandbits(128):032x}",
            "request_time": f"{chance.random():.3f}",
            "upstream_response_time": "-" if is_hit else "0.004, 0.010" if is_retried else "0.004",
            "upstream_addr": "-" if is_hit else "10.0.0.1:80" + " : 10.0.0.2:80" * is_retried,
            "ssl_protocol": chance.choice(["TLSv1.2", "TLSv1.3"]),
            "ssl_cipher": chance.choice(["TLS_AES_128_GCM_SHA256", "ECDHE-RSA-AES128-SHA"]),
            "scheme": chance.choice(["http", "https"]),
            "server_port": 443,
            "request_length": chance.randrange(200, 700),
            "connection": 1000 + number // 2,
            "pipe": ".",
            "gzip_ratio": chance.choice(["-", "2.75"]),
            "geoip_country_code": chance.choice(["NL", "NO", "US"]),
            "http_x_forwarded_for": chance.choice(["-", "198.51.100.1", "198.51.100.1, 10.1.1.1"]),
            "sent_http_content_type": chance.choice(["text/html; charset=utf-8", "image/png"]),
            "proxy_upstream_name": "default-web-80",
            "hostname": chance.choice(["edge1.example.com", "edge2.example.com"]),
        }


def write(log_format, visits):
    lines = (re.sub(r"\$(\w+)", lambda name, v=v: str(v[name[1]]), log_format) for v in visits)
    return "".join(f"{line}\n" for line in lines)


def _docker(line, _number):
    parts = [line[:50], line[50:] + "\n"] if len(line) % 5 == 0 else [line + "\n"]
    stamp = "2025-03-04T10:26:46.000412337Z"
    return "\n".join(json.dumps({"log": p, "stream": "stdout", "time": stamp}) for p in parts)


def _cri(line, _number):
    prefix = "2025-03-04T16:32:43.000412337+01:00 stdout"
    if len(line) % 5 == 0:
        return f"{prefix} P {line[:50]}\n{prefix} F {line[50:]}"
    return f"{prefix} F {line}"


WRAPPERS = {
    "Docker": _docker,
    "CRI": _cri,
    "syslog": lambda line, n: f"Mar  4 11:47:36 edge{n % 2}.example.com nginx[{n}]: {line}",
    "syslog, on the wire": lambda line, _: f"<190>Mar 14 11:47:36 web nginx: {line}",
    "syslog, with a year": lambda line, _: f"2025-03-04T11:47:36.123456+00:00 web app: {line}",
    "syslog, RFC 5424": lambda line, _: (
        f'<14>1 2025-03-04T11:47:36Z web app 7 - [a b="]"] {line}'.replace('"]"]', r'"\]"]', 1)
    ),
    "journald": lambda line, _: json.dumps({"__REALTIME_TIMESTAMP": "1", "MESSAGE": line}),
}


def wrap(name, text):
    return "".join(f"{WRAPPERS[name](line, n)}\n" for n, line in enumerate(text.splitlines()))
