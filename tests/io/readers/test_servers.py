"""Logs that real servers wrote for the requests in logs/capture.py."""

from pathlib import Path

import pytest

from cachebench.io.readers import read_trace
from tests.io.readers.logs.capture import HTTP_REQUESTS, ROUNDS
from tests.io.readers.writing import keys_of

LOGS = Path(__file__).with_name("logs")


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("nginx.log", "{target}"),
        ("nginx-vhost.log", "{host}:18080{target}"),
        ("nginx.jsonl", "{host}{target}"),
        ("squid.log", "127.0.0.1:18080{target}"),
    ],
)
def test_a_web_server_logged_the_gets_and_heads_that_were_sent(name, key):
    trace = read_trace(LOGS / name, strict=True)
    reads = [request for request in HTTP_REQUESTS * ROUNDS if request[0] != "POST"]
    assert keys_of(trace) == [key.format(host=host, target=target) for _, host, target, _ in reads]
    assert trace.source.warnings == ()


def test_a_range_or_a_head_does_not_shrink_an_item():
    trace = read_trace(LOGS / "nginx.log")
    sizes = dict(zip(trace.keys, trace.size, strict=True))
    assert (sizes["/a.txt"], sizes["/b.txt"]) == (100, 2000)


def test_redis_logged_the_reads_that_were_sent():
    listed = ["user:1", "with space", r"with\"quote", r"caf\xc3\xa9"]
    expected = ["user:1", "user:1", *listed, "hash", "user:1", '"2"user:1']
    assert keys_of(read_trace(LOGS / "redis.log", strict=True)) == expected * ROUNDS


def test_a_filter_on_the_command_replaces_the_reads_and_ignores_case():
    assert keys_of(read_trace(LOGS / "redis.log", where="command=SET")) == ["user:1"] * ROUNDS
