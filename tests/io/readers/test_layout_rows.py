"""The formats that are rows of data, in other wrappers, versions and orders than their cases."""

import json
import random
import re
from datetime import UTC, datetime

import numpy as np
import pytest

from cachebench.io.readers import read_trace
from cachebench.support.errors import InputError
from tests.io.readers.test_cases import CASES, EXPECTED

WRAPPERS = {
    "syslog": lambda at, line: f"{at:%b %e %T} gw program[7]: {line}",
    "rsyslog": lambda at, line: f"{at.isoformat()} gw program: {line}",
    "OpenWrt": lambda at, line: f"{at:%a %b %e %T %Y} daemon.info program[7]: {line}",
    "CRI": lambda at, line: f"{at:%FT%T}.000000001Z stdout F {line}",
    "kubectl": lambda at, line: f"{at:%FT%T}.000000001Z {line}",
    "Compose": lambda at, line: f"dns-1  | {at:%FT%T}.000000001Z {line}",
    "Docker": lambda at, line: json.dumps(
        {"log": line + "\n", "stream": "stdout", "time": f"{at:%FT%T}Z"}
    ),
    "journald": lambda at, line: json.dumps(
        {"MESSAGE": line, "__REALTIME_TIMESTAMP": f"{at.timestamp() * 1e6:.0f}"}
    ),
}
# The lines of one query, from its name, its type and whether it hits.
QUERIES = {
    "dnsmasq": [
        "query[{type}] {name} from 192.0.2.1\n{source} {name} {verb} 192.0.2.9",
        "41 ::1/53124 query[{type}] {name} from ::1\n41 ::1/53124 {source} {name} {verb} ::2",
    ],
    "unbound": [
        "[7:0] info: 192.0.2.1 {name}. {type} IN NOERROR 0.000000 {hit} 45",
        "[7:1] query: ::1 {name}. {type} IN\n"
        "[7:1] reply: ::1 {name}. {type} IN NXDOMAIN 0.012000 {hit} 45 on udp ::1 53",
    ],
    "unbound-queries": ["[7:0] info: 192.0.2.1 {name}. {type} IN"],
    "coredns": [
        '[INFO] [::1]:50759 - 29 "{type} IN {name}. udp 41 false 4096" NOERROR qr,rd 68 0.03s',
        '[INFO] 192.0.2.1:5 - 2 "{type} IN {name}. tcp 41 true 512" - - 0 2.000184s "0"',
    ],
    "bind": [
        "client 192.0.2.1#53311: view in: query: {name} IN {type} -EDC (192.0.2.53)",
        "queries: info: client @0x7fa0 ::1#6356 ({name}): query: {name} IN {type} +E(0)K (::1)",
    ],
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("format", QUERIES)
@pytest.mark.usefixtures("small_chunks")
def test_a_resolvers_log_is_read_in_any_wrapper(format, wrapper, read):
    draw = random.Random(format + wrapper)
    shape, lines, keys, hits = draw.choice(QUERIES[format]), [], [], 0
    for second in range(30):
        name, kind, hit = (
            f"w{draw.randrange(5)}.example",
            draw.choice(["A", "AAAA"]),
            second % 3 > 0,
        )
        source, verb = ("cached", "is") if hit else ("forwarded", "to")
        spelled = draw.choice([name, name.upper()])
        text = shape.format(name=spelled, type=kind, hit=int(hit), source=source, verb=verb)
        at = datetime.fromtimestamp(1_767_225_590 + second, UTC)  # Into a new year.
        noise = ["reloading the configuration"] * (second % 7 == 3)
        lines += [WRAPPERS[wrapper](at, line) for line in (*text.split("\n"), *noise)]
        keys, hits = [*keys, f"{name}|{kind}"], hits + hit
    trace = read("\r\n".join(lines))
    assert (trace.source.format, trace.duration) == (format, 29)
    assert trace.to_polars()["key"].to_list() == keys
    assert trace.logged_hit_ratio == (hits / 30 if format in ("dnsmasq", "unbound") else None)
    assert ["--ttl" in warning for warning in trace.source.warnings] == [True]


@pytest.mark.parametrize(
    ("lines", "answer"),
    [
        ("cached a.example is <CNAME>|forwarded a.example to ::2", "forwarded"),
        ("cached-stale a.example is ::2|forwarded a.example to ::2", "stale"),
        ("cached a.example is ::2|forwarded b.example to ::2", "cached"),
        ("reply b.example is ::2", "forwarded"),
        ("gravity blocked a.example is 0.0.0.0", "local"),
        ("/etc/hosts 192.0.2.1 is printer", "local"),
    ],
)
def test_dnsmasq_tells_where_an_answer_came_from(lines, answer, read):
    trace = read(f"query[A] a.example from ::1|{lines}".replace("|", "\n"), keep="answer")
    assert (trace.has_clock, trace.to_polars()["answer"].item()) == (False, answer)
    assert any("answer!=local" in w for w in trace.source.warnings) == (answer == "local")


def test_a_query_that_is_cut_off_is_a_bad_row(read):
    with pytest.raises(InputError, match="line 2"):
        read("query[A] a.example from ::1\nquery[A] a.exa", strict=True)


@pytest.mark.parametrize(
    ("days", "span"), [("Feb 28|Mar  1", 1), ("Feb 28|Feb 29|Mar  1", 2), ("Dec 31|Jan  2", 2)]
)
def test_dates_with_no_year_follow_each_other(days, span, save):
    lines = [f"{day} 10:00:00 dnsmasq[1]: query[A] a from ::1\n" for day in days.split("|")]
    apart = [save(line, f"log.{n}") for n, line in enumerate(lines)]
    assert read_trace(apart[::-1]).duration == read_trace(save("".join(lines))).duration
    assert read_trace(apart).duration == span * 86400


def test_bazel_remotes_protocols_share_their_keys(read):
    one, other = "ab" * 32, "cd" * 32
    lines = [
        f"GRPC BYTESTREAM READ BLOB NOT FOUND: {one}",
        f"GRPC BYTESTREAM WRITE COMPLETED: main/uploads/0-1/blobs/{one}/42",
        f"GRPC BYTESTREAM READ COMPLETED compressed-blobs/zstd/{one}/42",
        f"GRPC CAS HEAD {one} OK",
        f" GET 200     192.0.2.1 /cas/{one}",
        f" PUT 200     192.0.2.1 /ac/{other}",
        f"GRPC AC GET {one} NOT FOUND",
    ]
    trace = read("".join(f"2026/02/16 11:29:3{n} {line}\n" for n, line in enumerate(lines)))
    assert trace.to_polars()["key"].to_list() == [f"cas|{one}"] * 3 + [f"ac|{one}"]
    assert (trace.summary()["writes"], trace.logged_hit_ratio) == (2, 0.5)


def assert_as_its_case(trace, name):
    row = EXPECTED[name]
    assert (trace.requests, trace.items) == (int(row["requests"]), int(row["items"]))
    assert trace.duration == pytest.approx(float(row["duration"]), abs=1e-3)
    assert (int(trace.size.sum()) if row["bytes"] else "") == (row["bytes"] and int(row["bytes"]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("systor-vdi.csv", ""),
        ("fractional-sizes.csv", ""),
        ("spc-umass.spc", "ASU,LBA,Size,Opcode,Timestamp\n"),
        ("tencent-cbs.csv", "Timestamp,Offset,Size,IOType,VolumeID\n"),
    ],
)
def test_named_columns_may_be_in_any_order_among_others(name, header, seed, read):
    rows = [re.split("[,;]", row) for row in (header + (CASES / name).read_text()).splitlines()]
    order = np.random.default_rng(seed).permutation(len(rows[0]) + 1)
    text = "\n".join(",".join([*row, "note"][n] for n in order) for row in rows)
    assert_as_its_case(read(text), name)


@pytest.mark.parametrize("seed", range(3))
def test_a_registrys_members_may_be_nested_and_in_any_order(seed, read):
    records = json.loads((CASES / "registry-trace.json").read_text())
    lines = []
    for record in records:
        nested = {"level": "info"}
        for path, value in random.Random(seed).sample(sorted(record.items()), len(record)):
            *parents, leaf = path.split(".", seed)
            inner = nested
            for parent in parents:
                inner = inner.setdefault(parent, {})
            inner[leaf] = value
        lines.append(json.dumps(nested))
    assert_as_its_case(read("\n".join(lines)), "registry-trace.json")


@pytest.mark.parametrize("name", ["spc-umass.spc", "rocksdb-block-cache.csv"])
def test_further_fields_may_follow_fixed_ones(name, read):
    assert_as_its_case(read((CASES / name).read_text().replace("\n", ",7,x\n")), name)


@pytest.mark.parametrize("wrapper", ["syslog", "CRI", "Docker", "Compose"])
@pytest.mark.parametrize(
    "name", ["bazel-remote-grpc.log", "ibm-object-store.txt", "bare-http-date.log"]
)
def test_a_lines_own_time_counts_before_its_wrappers(name, wrapper, read):
    at, lines = datetime(2026, 1, 1, tzinfo=UTC), (CASES / name).read_text().splitlines()
    assert_as_its_case(read("\n".join(WRAPPERS[wrapper](at, line) for line in lines)), name)


@pytest.mark.parametrize(
    "date", ["%a, %d %b %Y %T GMT", "%a %b %e %T %Y", "%d %b %Y %T +0100", "%A, %d-%b-%y %T GMT"]
)
@pytest.mark.parametrize("line", ["::1 {} GET /{} 200", '{} ::1 "GET /{} HTTP/1.1" 200'])
def test_a_date_needs_no_brackets(date, line, read):
    moments = (datetime.fromtimestamp(1_767_225_590 + n, UTC) for n in range(20))
    trace = read("\n".join(line.format(f"{at:{date}}", at.second % 3) for at in moments))
    assert (trace.requests, trace.items, trace.duration, trace.size) == (20, 3, 19, None)


def test_haproxy_keeps_several_hosts_apart_and_says_what_it_cannot_tell(read):
    text = (CASES / "haproxy-h2.log").read_text().replace("shop.", "news.", 1)
    trace = read(text)
    assert "news.example.org/a.css" in trace.keys
    assert "capture request header Host" in trace.source.warnings[0]


@pytest.mark.parametrize(("format", "dtype"), [("int32be", ">i4"), ("int64le", "<i8")])
def test_bare_binary_keys_need_their_width_and_order(format, dtype, read):
    keys = np.random.default_rng(0).integers(1000, 10**6, 300)
    keys[0] = -5
    data = keys.astype(dtype).tobytes()
    assert read(data, format=format).to_polars()["key"].to_list() == list(map(str, keys))
    with pytest.raises(InputError, match="--format int32be"):
        read(data)
    with pytest.raises(InputError, match="cut off"):
        read(data[:-1], format=format)


def test_a_table_of_queries_is_keyed_by_name_and_type(read):
    line = '{"time": "2026-09-15T08:00:00Z", "id": 4, "qname": "a.example.", "qtype": "A"}\n'
    assert read(line).keys.to_list() == ["a.example.|A"]


@pytest.mark.parametrize("above", ["```json\n", "// an export\n"])
def test_a_json_document_may_have_a_fence_or_a_comment(above, read):
    assert_as_its_case(
        read(above + (CASES / "registry-trace.json").read_text()), "registry-trace.json"
    )
