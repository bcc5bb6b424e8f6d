"""Operations, times to live, outcomes and chains: read, sorted, sampled, cut and converted."""

import json
import math
import random
import struct

import numpy as np
import polars as pl
import pytest

from cachebench import inspect_trace
from cachebench.io.readers import in_sample, read_trace
from cachebench.io.readers.fields.meanings import lifetime_of, status_of
from cachebench.io.writers import write_trace
from cachebench.support.errors import InputError
from cachebench.trace.events import Operation, Status
from tests.helpers import cli
from tests.io.readers.test_cases import CASES, EXPECTED
from tests.io.readers.writing import keys_of, skipped_of, times_of, warnings_of

INF = math.inf


def events_of(trace):
    """Every event in order, as (operation, key, time to live)."""

    def ttl(column, at):
        return None if column is None or np.isnan(column[at]) else float(column[at])

    details, changes, events = trace.details, trace.changes, []
    keys = [*trace.keys, *(changes.other_keys if changes else [])]
    for now in range(trace.requests + 1):
        for at in np.flatnonzero(changes.position == now) if changes else ():
            name = Operation(changes.operation[at]).name.lower()
            events.append((name, keys[changes.item[at]], ttl(changes.ttl, at)))
        if now < trace.requests:
            kind = Operation(0 if details.operation is None else details.operation[now])
            events.append((kind.name.lower(), keys[trace.item[now]], ttl(details.ttl, now)))
    return events


def sizes_of(trace):
    sizes = dict(zip(trace.keys, trace.size.tolist(), strict=True))
    changes = trace.changes
    return sizes | dict(
        zip(changes.other_keys, changes.other_sizes, strict=True) if changes else ()
    )


def some_rows(seed):
    chance = random.Random(seed)
    for number in range(300):
        op = chance.choices(["read", "write", "delete"], [6, 3, 1])[0]
        yield {
            "time": 1000 + number // 3 + chance.choice([0, 0, 0, -4]),
            "key": f"k{chance.randrange(60)}",
            "op": op,
            "size": chance.randrange(2, 99),
            "ttl": chance.choice([None, 5.0, 60.0]),
            "cache_status": chance.choice(["HIT", "MISS"]) if op == "read" else None,
            "zone": chance.choice("ab"),
        }


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("container", ["files", "frame"])
def test_events_survive_sorting_sampling_limits_and_filters(save, small_chunks, container, seed):
    rows, options = list(some_rows(seed)), {}
    source = pl.DataFrame(rows)
    if container == "files":
        source = [save(source[150:].write_ndjson(), "new"), save(source[:150].write_csv(), "old")]
    if seed & 1:
        options["where"], rows = "zone=a", [row for row in rows if row["zone"] == "a"]
    if seed & 2:
        last = [at for at, row in enumerate(rows) if row["op"] == "read"][69]
        options["limit"], rows = 70, rows[: last + 1]
    logged = sum(row["size"] for row in rows if row["op"] == "read")
    if seed & 4:
        is_kept = in_sample(pl.Series([row["key"] for row in rows]), 0.5)
        options["sample"], rows = 0.5, [r for r, kept in zip(rows, is_kept, strict=True) if kept]
    trace = read_trace(source, **options)

    rows.sort(key=lambda row: row["time"])
    reads = [row for row in rows if row["op"] == "read"]
    assert events_of(trace) == [(row["op"], row["key"], row["ttl"]) for row in rows]
    assert sizes_of(trace) == {r["key"]: r["size"] for r in sorted(rows, key=lambda r: r["size"])}
    assert (trace.changes.time + trace.origin).tolist() == [
        r["time"] for r in rows if r["op"] != "read"
    ]
    assert trace.logged_hit_ratio == np.mean([row["cache_status"] == "HIT" for row in reads])
    if trace.sample:
        kept = sum(row["size"] for row in reads)
        assert (trace.sample.logged_bytes, trace.sample.kept_bytes) == (logged, kept)


def test_a_column_that_one_file_lacks_is_unknown_there(save):
    paths = [save("time,key\n1,a\n", "a"), save("time,key,op,ttl\n2,b,set,9\n3,b,get,\n", "b")]
    assert events_of(read_trace(paths)) == [
        ("read", "a", None),
        ("write", "b", 9),
        ("read", "b", None),
    ]


def test_a_plain_log_carries_no_columns(read):
    trace = read("time,key,type,status\n1,a,image,new\n2,a,text,old\n")
    assert (trace.details.columns(), trace.changes) == ({}, None)
    assert [trace.summary()[name] for name in ("reads", "writes", "logged_hit_ratio")] == [None] * 3


def test_columns_with_other_names_are_given_by_flag(read):
    log = "t,key,did,keep_ms,took,got\n1,a,SET,1500,,\n2,a,GET,,7,1\n3,b,GET,,0.5,0\n"
    trace = read(log, op_col="did", ttl_col=4, cost_col="took", status_col="got", strict=True)
    assert events_of(trace) == [("write", "a", 1.5), ("read", "a", None), ("read", "b", None)]
    assert (trace.details.cost.tolist(), trace.logged_hit_ratio) == ([7, 0.5], 0.5)
    with pytest.raises(InputError, match="no known operation in column took"):
        read(log, op_col="took", strict=True)


def test_writes_to_a_disk_are_requests(read):
    for log in ("time,key,op\n1,5,2a\n2,5,28\n", "time,lba,op\n1,5,W\n2,5,R\n"):
        trace = read(log)
        assert (trace.details.operation.tolist(), trace.changes) == ([1, 0], None)


def test_a_log_with_no_reads_is_refused(read):
    with pytest.raises(InputError, match=r"no reads to score.*--op-col none"):
        read("time,key,op\n1,a,set\n")


def test_a_bad_size_loses_only_the_size(read):
    trace = read("time,key,size\n1,a,10\n2,a,lots\n3,b,-7\n")
    assert (trace.requests, trace.size.tolist()) == (3, [10, 1])
    assert "read 2 rows, first at line 3: no size in bytes" in warnings_of(trace)


def test_items_that_grow_after_their_first_request_are_counted(read):
    log = "key,op,size\na,get,5\na,get,9\nb,set,1\nb,set,8\nb,get,8\nc,get,0\nc,set,4\n"
    assert read(log).source.resized == 1


@pytest.mark.parametrize(
    ("command", "events"),
    [
        ("SET k abc", [("write", "k", INF)]),
        ("set k ex nx Ex 60", [("write", "k", 60)]),
        ("SET k v NX GET PX 1500", [("read", "k", None), ("write", "k", 1.5)]),
        ("SET k v IFEQ get EX 4", [("write", "k", 4)]),
        ("MSETEX 2 k ex j w NX EX 8", [("write", "k", 8), ("write", "j", 8)]),
        ("DELEX k IFEQ v", [("delete", "k", None)]),
        ("XREAD COUNT 2 STREAMS k j 0 0", [("read", "k", None), ("read", "j", None)]),
        ("SET k v EXAT 1030", [("write", "k", 30)]),
        ("SET k v KEEPTTL", [("write", "k", None)]),
        ("SETEX k 9 v", [("write", "k", 9)]),
        ("PSETEX k 250 v", [("write", "k", 0.25)]),
        ("MSET k v j w", [("write", "k", INF), ("write", "j", INF)]),
        ("HSET k f v", [("write", "k", None)]),
        ("EXPIRE k 5 NX", [("expire", "k", 5)]),
        ("PEXPIREAT k 1002000", [("expire", "k", 2)]),
        ("EXPIRE k -1", [("delete", "k", None)]),
        ("PERSIST k", [("expire", "k", INF)]),
        ("GETEX k", [("read", "k", None)]),
        ("GETEX k EX 7", [("read", "k", None), ("expire", "k", 7)]),
        ("GETDEL k", [("read", "k", None), ("delete", "k", None)]),
        ("RENAME k j", [("delete", "k", None), ("write", "j", None)]),
        ("ZDIFF 2 k j WITHSCORES", [("read", "k", None), ("read", "j", None)]),
        ("JSON.MGET k j $", [("read", "k", None), ("read", "j", None)]),
        ("EXISTS k j", [("read", "k", None), ("read", "j", None)]),
        ("PING", []),
    ],
)
def test_a_redis_command_does_what_its_documents_say(read, command, events):
    lines = (" ".join(f'"{word}"' for word in line.split()) for line in (command, "GET z"))
    trace = read("".join(f"1000.000000 [0 lua] {line}\n" for line in lines), strict=True)
    assert events_of(trace) == [*events, ("read", "z", None)]


def test_a_redis_value_is_as_long_as_it_was_before_it_was_escaped(read):
    lines = [r'"SET" "k" "a\x00\"\\x41\n"', '"SETEX" "j" "100" "ab"', '"GET" "k"', '"FLUSHALL"']
    trace = read("".join(f"1.0 [0 lua] {line}\n" for line in lines))
    assert sizes_of(trace) == {"k": 8, "j": 2}
    assert "does not empty the cache" in warnings_of(trace)


def test_memcached_own_gets_are_found_among_other_connections(read, small_chunks):
    lines = [
        "item_get key=a%3A1 status=expired clsid=0 cfd=7 size=0",
        "item_get key=a%3A1 status=not_found clsid=0 cfd=7 size=0",
        "item_get key=a%3A1 status=not_found clsid=0 cfd=8 size=0",
        "item_store key=a%3A1 status=stored cmd=set ttl=0 clsid=1 cfd=7 size=40",
        "item_get key=b%25 status=found clsid=1 cfd=8 size=5",
        "item_store key=b%25 status=not_stored cmd=add ttl=9 clsid=1 cfd=8 size=99",
        "item_get key=b%25 status=found clsid=1 cfd=8 size=5",
        "deleted key=b%25 cmd=delete clsid=1 size=5",
        "eviction key=c fetch=no ttl=-1 la=9 clsid=1",
    ]
    trace = read("".join(f"ts=5.{n} gid={n} type={line}\n" for n, line in enumerate(lines * 70)))
    once = [*[("read", "a:1", None)] * 2, ("write", "a:1", INF), ("delete", "b%25", None)]
    assert events_of(trace) == once * 70
    assert trace.details.status.tolist() == [Status.EXPIRED, Status.MISS] * 70
    assert times_of(trace)[:2] == [5, 5.000002]


def test_twitter_and_meta_log_a_time_to_live_on_their_writes(read):
    log = "0,a,1,9,1,set,60\n0,b,1,9,1,add,0\n1,a,1,9,1,incr,0\n1,a,1,9,1,get,0\n"
    ttls = [ttl for *_, ttl in events_of(read(log))]
    assert ttls == [60, INF, None, None]
    trace = read("op_time,key,op,op_count,size,cache_hits,ttl\n1,a,GET,3,5,2,0\n2,a,SET,1,5,0,9\n")
    assert (trace.details.status.tolist(), trace.changes.ttl.tolist()) == ([2, 1, 1], [9])


@pytest.mark.parametrize("version", range(2, 9))
def test_later_versions_of_lcs_have_operations_and_times_to_live(read, small_chunks, version):
    magic = struct.pack("<Q", 0x123456789ABCDEF0)
    content = (magic + struct.pack("<Q", version)).ljust(8184, b"\0") + magic
    for time, key, op, ttl in [(1, 7, 3, 60), (2, 7, 1, 0), (3, 8, 13, 0), (4, 7, 9, 0)]:
        if version == 2:
            content += struct.pack("<IQIIq", time, key, 100, op | 5 << 8, -1)
        else:
            features = bytes(4 * 2 ** (version - 4) if version > 3 else 0)
            content += struct.pack("<IQqIIq", time, key, 100, op | 5 << 8, ttl, -1) + features
    events = events_of(read(content))
    assert [event[:2] for event in events] == [
        ("write", "7"),
        ("read", "7"),
        ("write", "8"),
        ("delete", "7"),
    ]
    assert events[0][2] == (None if version == 2 else 60)


def test_each_form_of_a_tencent_photo_is_an_item(read):
    log = "20160201000000 ab12 0 m 900 0 PHONE 3\n20160201000009 ab12 5 m 700 1 PC 0\n"
    trace = read(log)
    assert (trace.items, trace.duration, trace.logged_hit_ratio) == (2, 9, 0.5)


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (
            Status.HIT,
            "HIT|hit|TCP_MEM_HIT|Hit from cloudfront|MISS, HIT|HIT-STALE-CLUSTER|Edge; hit",
        ),
        (Status.HIT, "STALE|UPDATING|stream_hit|TCP_HIT_TIMEDOUT"),
        (Status.UNCACHEABLE, "ignored|deferred"),
        (Status.MISS, "MISS|TCP_MISS|TCP_CLIENT_REFRESH_MISS|hitmiss|PARTIAL_HIT|E; fwd=uri-miss"),
        (Status.EXPIRED, "EXPIRED|REVALIDATED|RefreshHit|TCP_REFRESH_UNMODIFIED"),
        (Status.UNCACHEABLE, "BYPASS|pass|HITPASS|dynamic|PRIVATE_NOSTORE|CONFIG_NOCACHE"),
        (Status.UNKNOWN, "-||N/A|synth|TCP_TUNNEL"),
    ],
)
def test_each_servers_words_for_an_outcome_are_known(status, words):
    assert {word: status_of(word) for word in words.split("|")} == dict.fromkeys(
        words.split("|"), status
    )


def test_cache_control_gives_a_time_to_live_or_forbids_storing(read):
    assert lifetime_of('no-cache="Set-Cookie", max-age=3') == 3
    logged = [("public, max-age=5, s-maxage=60", "miss"), ("private", "miss"), ("-", "pass")]
    logged += [("no-store", "hit"), *((f"max-age={n}", "hit") for n in range(200))]
    line = '::1 - - [10/Oct/2000:13:55:36 -0700] "GET /a HTTP/1.1" 200 5 "-" "-" {1} "{0}"\n'
    log = "".join(line.format(*pair) for pair in logged)
    details = read(log).details
    assert np.array_equal(details.ttl, [60, np.nan, np.nan, np.nan, *range(200)], equal_nan=True)
    assert details.status[:4].tolist() == [
        Status.MISS,
        Status.UNCACHEABLE,
        Status.UNCACHEABLE,
        Status.HIT,
    ]
    assert read(log, ttl_col="none").details.ttl is None


def test_the_upstreams_time_is_a_cost_only_when_asked_for(read):
    line = '::1 - - [10/Oct/2000:13:55:36 -0700] "GET /a HTTP/1.1" 200 5 {} rt=0.9 urt="{}"\n'
    log = (
        line.format("MISS", "0.250, 0.500") + line.format("HIT", "0.001") + line.format("MISS", "-")
    )
    assert (read(log).details.cost, read(log).source.offers_cost) == (None, True)
    cost = read(log, cost_col="upstream").details.cost
    assert np.array_equal(cost, [0.75, np.nan, np.nan], equal_nan=True)


PROMPTS = [
    {"timestamp": 9, "input_length": 700, "hash_ids": [1, 2]},
    {"timestamp": 0, "input_length": 1100, "hash_ids": [1, 3, 4]},
    {"timestamp": 9, "input_length": 20, "hash_ids": [5]},
]


@pytest.mark.parametrize("container", ["jsonl", "frame"])
def test_a_list_of_keys_is_a_chain_with_its_prompts_tokens(save, container):
    source = (
        pl.DataFrame(PROMPTS) if container == "frame" else save("\n".join(map(json.dumps, PROMPTS)))
    )
    trace = read_trace(source)
    assert (keys_of(trace), trace.details.depth.tolist()) == (list("134125"), [0, 1, 2, 0, 1, 0])
    assert trace.details.tokens.tolist() == [1100] * 3 + [700] * 2 + [20]
    assert read_trace(source, where="hash_ids!=1").details.depth.tolist() == [0, 1, 0, 0]
    with pytest.raises(InputError, match=r"tokens of a whole prompt.*--token-bytes"):
        read_trace(source, size_col="input_length")


def everything_in(trace):
    columns = {name: str(column.tolist()) for name, column in trace.details.columns().items()}
    changed = trace.changes and (trace.changes.time + trace.origin).tolist()
    return (
        events_of(trace),
        times_of(trace),
        changed,
        trace.size is None or sizes_of(trace),
        columns,
    )


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_convert_keeps_every_event(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("cachebench.io.writers._CHUNK_REQUESTS", 4)
    names = [name for name, row in EXPECTED.items() if row["reads"] and not row["flags"]]
    names.remove("ibm-object-store.txt")  # From CSV its times count from 0, and differ by a bit.
    names += ["memcached-watch.log", "cache-status-first.log"]
    traces = [read_trace(CASES / name) for name in names]
    traces += [
        read_trace(pl.DataFrame(PROMPTS)),
        read_trace(CASES / "squid-denied.log", cost_col="upstream"),
    ]
    traces += [read_trace(pl.DataFrame(some_rows(0)), time_col=time) for time in ("time", "none")]
    for trace in traces:
        assert write_trace(trace, path := tmp_path / f"trace{suffix}") == ()
        assert everything_in(read_trace(path, strict=True)) == everything_in(trace)
        if suffix == ".parquet":
            ignored = {"format": None, "skipped": None}
            assert read_trace(path).summary() | ignored == trace.summary() | ignored


def test_a_converted_sample_keeps_its_changes_and_its_bytes(tmp_path):
    trace = read_trace(pl.DataFrame(some_rows(1)), sample=0.5, time_col="none")
    write_trace(trace, path := tmp_path / "trace.parquet")
    back = read_trace(path)
    assert (events_of(back), times_of(back)) == (events_of(trace), times_of(trace))
    assert back.sample.logged_bytes == trace.sample.logged_bytes
    assert "writes and deletes" in write_trace(trace, tmp_path / "t.oracleGeneral")[-2]


def test_a_record_of_size_0_counts_if_sizes_are_ignored():
    assert skipped_of(read_trace(CASES / "size-zero.oracleGeneral")) == [("size 0", 4, 2)]
    assert read_trace(CASES / "size-zero.oracleGeneral", size_col="none").requests == 10


def test_an_item_that_is_written_first_is_not_in_the_floor_of_misses(read):
    log = "key,op,size\na,set,10\na,get,10\nb,get,30\nb,set,30\nc,set,10\nc,get,10\nb,get,30\n"
    found = inspect_trace(read(log))
    assert (found.miss_floor, found.byte_miss_floor) == (1 / 4, 30 / 80)


def test_inspect_lists_the_keys_that_missed_most(save):
    log = "key,cache_status\n" + "a,HIT\n" * 5 + "b,MISS\nc,MISS\nc,EXPIRED\nd,BYPASS\n"
    result = cli("inspect", save(log), "--top", 2, "--json").json
    assert [tuple(row.values()) for row in result["most_missed"]] == [
        ("c", 2, 2, 1, 0),
        ("b", 1, 1, 0, 0),
    ]
    assert (len(result["hottest"]), result["trace"]["logged_hit_ratio"]) == (2, 5 / 9)
    assert "Logged hits    55.56% of requests" in cli("inspect", save(log)).out
