"""Access logs with their fields in any order, in any container, within any wrapper."""

import io
import json
import random
import shlex

import polars as pl
import pytest

from cachebench.io.readers import read_trace
from tests.io.readers import access_logs as logs
from tests.io.readers.test_cases import CASES, EXPECTED
from tests.io.readers.writing import (
    FORMS,
    keys_of,
    skipped_of,
    some_requests,
    times_of,
    warnings_of,
)

# A JSON array is one document, which no line-by-line wrapper carries.
NOT_LINES = (".json", ".parquet", ".lcs", ".oracleGeneral", "parquet", "oracle", "vscsi1", "vscsi2")
TEXT_CASES = [
    n for n, row in EXPECTED.items() if row["outcome"] == "read" and not n.endswith(NOT_LINES)
]


def assert_holds(trace, visits, has_host=True, has_status=True, is_precise=False):
    reads = [visit for visit in visits if visit["request_method"] != "POST"]
    keys = [visit["host"] * has_host + visit["request_uri"] for visit in reads]
    assert keys_of(trace) == keys
    sizes = [visit["body_bytes_sent"] for visit in reads]
    largest = dict(sorted(zip(keys, sizes, strict=True), key=lambda pair: pair[1]))
    assert trace.size.tolist() == [max(largest[key], 1) for key in trace.keys]
    times = [float(visit["msec"] if is_precise else visit["msec"][:-4]) for visit in reads]
    assert times_of(trace) == pytest.approx(times, abs=1e-4, rel=0)
    assert trace.details.response.tolist() == [visit["status"] for visit in reads]
    hits = sum(visit["upstream_cache_status"] == "HIT" for visit in reads)
    assert trace.logged_hit_ratio == (hits / len(reads) if has_status else None)


def some_format(seed):
    chance = random.Random(seed)
    fields = list(logs.COMBINED)
    fields[1] = chance.choice(
        [fields[1]] * 3 + ["[$time_iso8601]", "$time_iso8601", "[$msec]", "$msec"]
    )
    if chance.random() < 0.3:
        chance.shuffle(fields)
    extras = chance.sample(logs.OTHER_FIELDS, chance.randrange(4))
    extras += [
        chance.choice(kind)
        for kind in (logs.HOST_FIELDS, logs.STATUS_FIELDS)
        if chance.random() < 0.6
    ]
    for extra in extras:
        fields.insert(chance.randrange(len(fields) + 1), extra)
    return " ".join(fields)


@pytest.mark.parametrize("is_given", [False, True], ids=["detected", "given"])
def test_fields_may_be_added_and_reordered(read, is_given):
    for seed in range(60):
        log_format, visits = some_format(seed), list(logs.some_visits(seed))
        log = logs.write(log_format, visits)
        if seed % 3 == 0:
            log = logs.wrap(list(logs.WRAPPERS)[seed // 3 % len(logs.WRAPPERS)], log)
        has = [name in log_format.replace("$hostname", "") for name in ("$host", "cache_", "$msec")]
        print(log_format)
        assert_holds(
            read(log, strict=True, log_format=log_format if is_given else None), visits, *has
        )


@pytest.mark.parametrize(
    "log_format",
    [
        "$time_iso8601|$host|$request_method|$request_uri|$status|"
        "$body_bytes_sent|$upstream_cache_status",
        "$time_local\t$host\t$request\t$http_user_agent\t$status\t"
        "$body_bytes_sent\t$upstream_cache_status",
        "$time_local $host $request $http_user_agent $status $body_bytes_sent "
        "$upstream_cache_status",
        "$status $body_bytes_sent $request_method $scheme://$host$request_uri "
        "$time_local $upstream_cache_status",
        "$status $body_bytes_sent $request_method $host $uri$is_args$args "
        "$time_local $upstream_cache_status",
        "$upstream_cache_status,$time_iso8601,$status,$body_bytes_sent,$host,"
        "$request_method $uri $args",
        '{"t":"$time_local","r":"$request","h":"$host","s":$status,"b":'
        '$body_bytes_sent,"c":"$upstream_cache_status"}',
    ],
)
def test_a_log_format_is_read_exactly_whatever_its_punctuation(read, small_chunks, log_format):
    visits = list(logs.some_visits(1))
    assert_holds(read(logs.write(log_format, visits), log_format=log_format, strict=True), visits)


@pytest.mark.parametrize(
    "log_format",
    [
        '$remote_addr [$time_local] $host $request_method "$request_uri" '
        "$status $body_bytes_sent $upstream_cache_status",
        '$time_local $host "$request" $status $request_length '
        "$body_bytes_sent $upstream_cache_status",
        '$host $remote_addr - - [$time_local] "$request" $status '
        "$request_time $body_bytes_sent $upstream_cache_status",
        '$remote_addr $host $upstream_cache_status [$time_local] "$request" '
        "$status $body_bytes_sent",
        '$status $body_bytes_sent $upstream_cache_status $host [$time_local] "$request"',
        "time=$time_iso8601 size=$body_bytes_sent method=$request_method host="
        "$host uri=$request_uri status=$status cache=$upstream_cache_status",
        '$remote_addr - [$remote_addr] - - [$time_local] "$request" $status '
        "$body_bytes_sent $host $upstream_cache_status",
    ],
)
def test_the_request_and_the_response_may_be_laid_out_otherwise(read, log_format):
    visits = list(logs.some_visits(2))
    assert_holds(read(logs.write(log_format, visits), strict=True), visits)


def test_a_field_that_may_be_a_machine_is_no_host_and_that_is_said(read):
    visits = list(logs.some_visits(3))
    for visit in visits:
        visit["body_bytes_sent"] = len(visit["request_uri"])
    trace = read(logs.write(" ".join([*logs.COMBINED, "$hostname"]), visits))
    assert_holds(trace, visits, has_host=False, has_status=False)
    assert "--key-col extra1,target" in warnings_of(trace)


def test_the_error_log_may_share_the_file(read):
    visits = list(logs.some_visits(4))
    notices = "2025/03/04 10:00:00 [notice] 1#1: start worker process 30\n" * 30
    trace = read(notices + logs.write(" ".join(logs.COMBINED), visits), strict=True)
    assert skipped_of(trace)[0] == ("a message of the server's error log", 30, 1)


NAMES = {
    "plain": "time method host path query status bytes cache_status",
    "nginx": "time_iso8601 request_method http_host uri args status "
    "body_bytes_sent upstream_cache_status",
    "spreadsheet": "Timestamp HTTP_Method Host URL Query_String Status_Code Response_Size X-Cache",
    "akamai": "reqTimeSec reqMethod reqHost reqPath queryStr statusCode bytes cacheStatus",
}
VARIABLES = "time_iso8601 request_method host uri args status body_bytes_sent upstream_cache_status"


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("container", ["csv", "ndjson", "json", "parquet", "frame"])
def test_one_rule_holds_in_every_container(read, container, names):
    visits = list(logs.some_visits(5))
    columns = list(zip(NAMES[names].split(), VARIABLES.split(), strict=True))
    columns += [("id", "connection"), ("client", "remote_addr")]
    random.Random(container + names).shuffle(columns)
    frame = pl.DataFrame(
        [{name: visit[variable] for name, variable in columns} for visit in visits]
    )
    if container == "frame":
        trace = read_trace(frame)
    else:
        getattr(frame, f"write_{container}")(file := io.BytesIO())
        trace = read(file.getvalue(), strict=True)
    assert_holds(trace, visits)
    assert trace.source.warnings == ()


def test_a_request_line_in_json_is_taken_apart(read):
    visits = list(logs.some_visits(6))
    kept = ("time_local", "request", "uri", "host", "status", "body_bytes_sent")
    log = "".join(json.dumps({name: visit[name] for name in kept}) + "\n" for visit in visits)
    assert_holds(read(log), visits, has_status=False)


@pytest.mark.parametrize(
    "header",
    [
        "time,host,method,path\n1,192.0.2.1,GET,/a\n2,192.0.2.2,GET,/a\n",
        "time,host,logname,method,url\n1,a.example,-,GET,/a\n2,b.example,-,GET,/a\n",
    ],
)
def test_a_column_called_host_may_be_the_client(read, header):
    assert keys_of(read(header)) == ["/a", "/a"]


def facts_of(trace):
    return trace.to_polars().rows(), trace.summary()


@pytest.mark.parametrize("name", TEXT_CASES)
def test_any_log_reads_the_same_within_a_wrapper(read, name):
    text = (CASES / name).read_text()
    flags = shlex.split(EXPECTED[name]["flags"])
    options = {f[2:].replace("-", "_"): v for f, v in zip(flags[::2], flags[1::2], strict=True)}
    bare = read(text, **options)
    for wrapper in random.Random(name).sample(sorted(logs.WRAPPERS), 3):
        trace = read(logs.wrap(wrapper, text), **options)
        assert facts_of(trace) == facts_of(bare), wrapper
        assert set(trace.source.wrappers) == {wrapper.partition(",")[0], *bare.source.wrappers}


@pytest.mark.parametrize("wrapper", logs.WRAPPERS)
def test_a_wrapped_line_may_straddle_batches_and_keeps_its_number(read, small_chunks, wrapper):
    text = FORMS["combined"].write(some_requests(90)).decode()
    wrapped = logs.wrap(wrapper, text + "starting up\n")
    trace = read(wrapped.replace("\n", "\r\n"))
    assert keys_of(trace) == keys_of(read(text))
    assert skipped_of(trace) == [("not a whole line of this log's format", 1, wrapped.count("\n"))]


def test_a_description_of_the_line_may_include_its_wrapper(read):
    log = "Mar  4 11:47:36 web app: get a\nMar  4 11:47:37 web app: get b\n"
    for pattern in (r"^Mar.* app: get (?P<key>\w)", r"^get (?P<key>\w)"):
        assert keys_of(read(log, pattern=pattern, strict=True)) == ["a", "b"]
    assert keys_of(read(log, key_col=7, time_col="none")) == ["a", "b"]


def test_a_query_that_is_left_out_when_empty_may_first_appear_late(read):
    line = {"time": 1, "method": "GET", "path": "/a"}
    log = "\n".join(map(json.dumps, [line] * 300 + [line | {"query": "b"}, line]))
    assert read(log).keys.to_list() == ["/a", "/a?b"]


def test_a_short_name_in_front_is_the_host_if_sizes_depend_on_it(read):
    visits = [visit | {"host": visit["host"].partition(".")[0]} for visit in logs.some_visits(7)]
    assert_holds(read(logs.write(" ".join(["$host", *logs.COMBINED]), visits)), visits, True, False)


def test_istio_has_more_fields_than_envoy_and_logs_connections_too(read):
    line = '[2025-03-04T11:44:30.182Z] "{}" 200 - via - "-" 7 849 4 3 "-" "a b" "e" "h" "u" x\n'
    trace = read(line.format("GET /a HTTP/1.1") + line.format("- - -"), strict=True)
    assert (trace.source.format, keys_of(trace), trace.size.tolist()) == ("envoy", ["h/a"], [849])


def test_haproxy_logs_its_own_cache_and_may_capture_several_headers(read):
    line = (
        "::1:3 [06/Feb/2009:12:14:14.655] in~ web/{} 1/0/3/6/9 200 +27 - - ---- 1/1/1/1/0 0/0 "
        '{{a (b)|h.example}} {{text/html}} "GET /a HTTP/1.1" 0/0/0/0/0\n'
    )
    trace = read(line.format("srv1") + line.format("<CACHE>"), strict=True)
    assert (trace.keys[0], trace.size[0], trace.logged_hit_ratio) == ("h.example/a", 27, 0.5)
