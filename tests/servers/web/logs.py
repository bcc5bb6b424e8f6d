"""Access logs and configurations for the tests of the web caches."""

import polars as pl

from cachebench.io.readers import as_trace
from cachebench.policies.registry import make_policy
from cachebench.servers.config import load_server
from cachebench.simulator.policy import Answer, Run
from cachebench.simulator.setup import Setup

START = 1_800_000_000


def access_log(*lines, **common):
    """Each line is a URL, or a dict of nginx's variables. By default they are a second apart."""
    usual = {"request_method": "GET", "status": 200, "body_bytes_sent": 1000, **common}
    rows = [line if isinstance(line, dict) else {"request_uri": line} for line in lines]
    rows = [{"request_uri": "/a", **usual, "msec": at, **row} for at, row in enumerate(rows)]
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return frame.with_columns(pl.col("msec") + START)


def nginx_conf(folder, location="", http="", path=""):
    """One zone, which `location /` uses."""
    (folder / "nginx.conf").write_text(
        f"""http {{ proxy_cache_path /c keys_zone=z:10m {path}; {http}
        server {{ proxy_cache z; proxy_cache_valid 200 206 1h;
        location / {{ proxy_pass http://origin; {location} }} }} }}"""
    )
    return folder / "nginx.conf"


def vcl(folder, text):
    (folder / "default.vcl").write_text(f"vcl 4.1;\n{text}")
    return folder / "default.vcl"


def served(log, server, capacity=2**60, **setup):
    """The outcome for a server's name or configuration, and the trace as it sees it."""
    server = make_policy(server) if isinstance(server, str) else load_server(server).server
    trace = server.prepare(as_trace(log, server.attributes))
    return server.replay(Run(trace, capacity, in_bytes=True, setup=Setup(**setup))), trace


def answers_in(outcome):
    """For each request: `hit`, `miss`, `stale`, `waited` or `revalidated`."""
    return [
        Answer(answer).name.lower() if answer else "hit" if hit else "miss"
        for hit, answer in zip(outcome.hits, outcome.answers, strict=True)
    ]


def answers(log, server, capacity=2**60):
    return " ".join(answers_in(served(log, server, capacity)[0]))
