"""Logs of a shop, and seeded configurations for it in many styles."""

import os
from dataclasses import replace
from datetime import UTC, datetime
from random import Random

import pytest

from validation.servers.advice import Site
from validation.servers.processes import missing_programs
from validation.servers.shop import Shop, content_of

FORMAT = '$host [$time_local] "$request" $status $body_bytes_sent "$http_cookie" $msec'
TRACKED = Shop(0, 60, 40, (0.5, 0.2, 0.2, 0.1), 80, 80, tracked=0.4, shuffled=0.5, analytics=0.3)
BRIEF = replace(TRACKED, seconds=30)


def needs(server):
    if missing := missing_programs(server):
        give_up = pytest.fail if os.environ.get("CACHEBENCH_REQUIRE_SERVERS") else pytest.skip
        give_up(f"needs {' and '.join(missing)}: apt-get install nginx varnish")


def write_log(path, shop=TRACKED, status=lambda url: 200):
    lines = []
    for time, url, headers in shop.visits():
        moment = datetime.fromtimestamp(1_700_000_000 + time, UTC)
        size = 9000 if url.startswith("/list") else 3000 + content_of(url) % 20_000
        lines.append(
            f'{headers["Host"]} [{moment:%d/%b/%Y:%H:%M:%S +0000}] "GET {url} HTTP/1.1" '
            f'{status(url)} {size} "{headers.get("Cookie", "-")}" {moment.timestamp():.3f}\n'
        )
    path.write_text("".join(lines))
    return path


def nginx_site(folder, http="", server="", location="proxy_cache_valid 200 10s;", path=""):
    text = f"""\
events {{}}
http {{
    include common.conf;
    proxy_cache_path cache-main keys_zone=main:1m {path or "max_size=16m"};
    {http}
    server {{
        listen @listen;
        {server}
        location / {{
            proxy_pass http://@host:@port;
            proxy_cache main;
            {location}
        }}
    }}
}}
"""
    return Site.of("nginx.conf", text, folder)


def random_nginx(seed, folder):
    """Each setting stands in http, the server, the location, a shared file, or nowhere."""
    random = Random(seed)
    pick = random.choice
    settings = [
        f"proxy_cache_min_uses {pick([2, 3])};",
        pick(["proxy_cache_lock off;", "proxy_cache_use_stale error timeout;"]),
        "proxy_cache_key "
        + pick(["$host$request_uri", '"${host}${request_uri}x"', "'$host$uri$is_args$args'"])
        + ";",
    ]
    valid = pick(["5s;", "200 8s; proxy_cache_valid 404 1s;", "any 4s;", "200 404 '6s';"])
    at = {place: [] for place in ("http", "server", "location", "shared", "nowhere")}
    at[pick(list(at)[:-1])].append(f"proxy_cache_valid {valid}")
    for setting in settings:
        at[pick(list(at))].append(setting + pick(["", " # why not"]))
    http, server, own, shared = ("\n".join(lines) + "\n" for lines in list(at.values())[:-1])
    (folder / "shared.conf").write_text(shared)
    proxied = "proxy_pass http://@host:@port; include shared.conf;"
    images = f"location /img/ {{ {proxied} proxy_cache {pick(['main', 'other'])}; }}"
    http += f"proxy_cache_path cache-other keys_zone=other:64k {pick(['', 'max_size=1g'])};"
    is_nested = random.random() < 0.3 and not shared.strip()
    location = f"include shared.conf;\n{own}{images * is_nested}"
    path = pick(["max_size=32m inactive=3s", "'inactive=1h'", "levels=1:2 max_size=500k"])
    site = nginx_site(folder, http, server + images * (not is_nested), location, path)
    if random.random() < 0.3:
        site.config.write_bytes(site.config.read_bytes().replace(b"\n", b"\r\n").rstrip())
    return site


def random_vcl(seed, folder):
    random = Random(seed)
    lifetimes = 'if (bereq.url ~ "^/p/") { set beresp.ttl = 4s; }'
    parts = [
        random.choice(["", "import std;"]),
        random.choice(["", 'sub vcl_recv { if (req.method == "PURGE") { return (purge); } }']),
        random.choice(
            [
                "",
                f"sub vcl_backend_response {{\n    {lifetimes}\n}}",
                f"sub vcl_backend_response {{\n    {lifetimes}\n    return (deliver);\n}}",
            ]
        ),
    ]
    random.shuffle(parts)
    opening = 'vcl 4.1;\nbackend default { .host = "@host"; .port = "@port"; }\n'
    return Site.of("default.vcl", opening + "\n".join(parts), folder)
