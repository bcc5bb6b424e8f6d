"""What each kind of log has of its own."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench.support.errors import InputError, OptionError
from tests.io.readers.writing import (
    FORMS,
    keys_of,
    skipped_of,
    some_requests,
    times_of,
    warnings_of,
)

DATE = "[10/Oct/2000:13:55:36 -0700]"


def clf(front="192.0.2.1 - -", request="GET /a HTTP/1.1", back="200 5"):
    return f'{front} {DATE} "{request}" {back}\n'


@pytest.mark.parametrize(
    ("line", "key"),
    [
        (clf("2001:db8::1 - frank"), "/a"),
        (clf("192.0.2.1, 192.0.2.2 - -"), "/a"),
        (clf("client.example - john doe"), "/a"),
        (clf("Oct 10 13:55:36 web nginx[12]: 192.0.2.1 - -"), "/a"),
        (clf("shop.example 192.0.2.1 - -"), "shop.example/a"),
        (clf("192.0.2.9:8080 192.0.2.1 - -"), "192.0.2.9:8080/a"),
        (clf("192.0.2.1 shop.example - -"), "shop.example/a"),
        (clf().replace("] ", "] shop.example "), "shop.example/a"),
        (clf(request="GET /a b?c=d e HTTP/1.0"), "/a b?c=d e"),
        (clf(request=r"GET /a\" b HTTP/1.1"), r"/a\" b"),
        (clf(request="HEAD /old"), "/old"),
        (clf(request="GET /go?to=http://b.example/ HTTP/1.1"), "/go?to=http://b.example/"),
        (clf("a.example 192.0.2.1 - -", "GET https://b.example:443/x HTTP/1.1"), "b.example/x"),
        (clf(back='304 - "-" "an agent that is cut'), "/a"),
    ],
)
def test_the_key_of_an_access_log_is_host_path_and_query(read, line, key):
    trace = read(line * 2, strict=True)
    assert (trace.source.format, keys_of(trace)) == ("clf", [key, key])
    assert times_of(trace) == [971_211_336] * 2


def test_a_second_address_is_not_taken_for_a_host(read):
    trace = read(clf("192.0.2.7 192.0.2.1 - -") + clf("192.0.2.8 192.0.2.1 - -"))
    assert trace.items == 1
    assert "--key-col address,target" in warnings_of(trace)


def test_other_methods_and_junk_requests_are_skipped_but_are_not_bad(read):
    others = clf(request="POST /a HTTP/1.1") + clf(request="-") + clf(request=r"\x16\x03\x01")
    trace = read(clf() + others * 10, strict=True)
    assert skipped_of(trace) == [("neither GET nor HEAD", 30, 2)]
    assert read(clf() + others, where="method=POST").requests == 1


def test_fields_behind_the_agent_can_be_filtered(read):
    log = clf(back='200 5 "-" "a b" 0.1 "HIT"') + clf(back='200 5 "-" "a b" 0.2 "MISS"')
    assert read(log, where="extra2=MISS").requests == 1


@pytest.mark.parametrize(
    "name", ["combined", "squid", "alb", "s3", "iis", "cloudfront", "redis", "caddy"]
)
def test_a_line_that_is_cut_within_its_key_is_bad(read, name):
    log = FORMS[name].write(some_requests(20))
    trace = read(log[: log.rindex(b"/item/") + 4])
    assert trace.requests == 19
    assert "skipped 1 row" in warnings_of(trace)


def test_squid_without_queries_is_warned_of(read):
    log = "1.5 0 192.0.2.1 TCP_MISS/200 5 GET http://a.example/find? - HIER_NONE/- text/html\n"
    assert "strip_query_terms" in warnings_of(read(log, strict=True))


def test_w3c_fields_may_change_within_a_file(read):
    log = (
        "#Fields: date time cs-method cs-uri-stem\n2024-01-01 00:00:00 GET /a\n#Date: later\n"
        "#Fields: cs-uri-stem s-ip cs-method date time\n/b ::1 GET 2024-01-01 00:00:09\n"
    )
    trace = read(log, strict=True)
    assert (keys_of(trace), trace.duration) == (["/a", "/b"], 9)
    with pytest.raises(InputError, match="from line 6 on, the log has no column date"):
        read(log + "#Fields: time cs-method cs-uri-stem\n00:00:10 GET /c\n")


def test_zeek_rows_with_no_query_are_not_requests(read):
    trace = read("#fields\tts\tquery\n1.5\ta\n2\t-\n3\t(empty)\n#close\tnow\n", strict=True)
    assert (keys_of(trace), skipped_of(trace)) == (["a"], [("query is not set", 2, 3)])


def test_zeek_http_is_an_access_log(read):
    log = "#fields\tts\tmethod\thost\turi\n1\tGET\th\t/a\n2\tPUT\th\t/a\n3\tGET\t-\t/b\n"
    assert keys_of(read(log)) == ["h/a", "/b"]


def test_twitter_counts_gets_unless_told_otherwise(read):
    log = "0,a,1,0,1,get,0\n0,a,1,9,1,set,60\n1,a,1,9,1,gets,0\n"
    assert (read(log).requests, read(log, where="op=get,gets,set").requests) == (2, 3)
    assert keys_of(read(log.replace(",", ";"))) == ["a", "a"]


def test_meta_repeats_each_row_by_its_count(read):
    log = "key,op,size,op_count,key_size\n1,GET,9,3,1\n1,SET,9,2,1\n2,GET,0,0,1\n3,GET,4,1,1\n"
    trace = read(log, strict=True)
    assert (keys_of(trace), trace.size.tolist()) == (["1", "1", "1", "3"], [10, 5])
    assert read(log, limit=2).requests == 2
    assert read(log + "4,GET,1,300000,1\n" * 2).requests == 600_004
    with pytest.raises(InputError, match="line 6: op_count"):
        read(log + "4,GET,1,99999999999,1\n", strict=True)


def test_msr_keeps_its_hundreds_of_nanoseconds(read):
    rows = "128166372003061629,hm,1,Read,0,512,9\n128166372003061630,hm,0,Write,0,512,9\n"
    for header in ("", "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n"):
        trace = read(header + rows)
        assert (trace.origin, trace.time.tolist()) == (1_172_163_600, [0.3061629, 0.306163])
        assert trace.items == 2


def test_three_columns_that_do_not_begin_with_a_clock_are_not_webcachesim(read):
    with pytest.raises(InputError, match="--key-col"):
        read("".join(f"{n * 7919 % 101} 8 {n * 31 % 7}\n" for n in range(50)))


def test_a_pattern_reads_any_other_log(read):
    log = "<1.5> hit a (10 B)\n<2> miss b (20 B)\nrestarted\n"
    trace = read(log, pattern=r"<(?P<time>.+)> (hit|miss) (?P<key>\S+) \((?P<size>\d+)")
    assert (keys_of(trace), times_of(trace), trace.size.tolist()) == (
        ["a", "b"],
        [1.5, 2],
        [10, 20],
    )
    assert skipped_of(trace) == [("no match for --pattern", 1, 3)]


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("(?P<key>", "unclosed group"),
        ("(a)", "no named group"),
        ("a", "no named group"),
        ("(?P<key>a)(?=b)", "look-around"),
    ],
)
def test_a_bad_pattern_is_explained(read, pattern, cause):
    with pytest.raises(OptionError, match=cause):
        read("a\n", pattern=pattern)


json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["key", "a"]), inner)
    ),
    max_leaves=5,
)


@given(
    st.lists(st.tuples(st.text(min_size=1) | st.integers(), json_values), min_size=1), st.booleans()
)
def test_json_keys_are_what_a_json_parser_finds(read, rows, is_ascii):
    records = ({"a": noise, "in": {"b": noise, "key": key}, "t": 0} for key, noise in rows)
    log = "".join(json.dumps(record, ensure_ascii=is_ascii) + "\n" for record in records)
    assert keys_of(read(log, key_col="in.key", strict=True)) == [str(key) for key, _ in rows]


def test_a_dot_may_be_part_of_a_json_name(read):
    log = '{"t":1,"id.host":"a"}\n{"t":2,"id":{"host":"b"}}\n'
    assert keys_of(read(log, key_col="id.host")) == ["a", "b"]


def test_a_json_field_may_first_appear_late(read):
    trace = read('{"t":1}\n' * 300 + '{"t":2,"late":"a"}\n', key_col="late", lenient=True)
    assert keys_of(trace) == ["a"]


def test_a_list_of_keys_is_a_request_each(read):
    log = '{"t":1,"key":[1, "a,]" ,18446744073709551615]}\n{"t":2,"key":[ ]}\n{"t":3,"key":1}\n'
    trace = read(log, strict=True)
    assert keys_of(trace) == ["1", "a,]", "18446744073709551615", "1"]
    assert (times_of(trace), skipped_of(trace)) == ([1, 1, 1, 3], [("key is an empty list", 1, 2)])


@pytest.mark.parametrize(
    "line", ['{"t":1,"key":"b', '{"t":1,"key":"b"', '{"t":1,"key":"b"}{"t":2}', '{"key":[1,']
)
def test_a_json_line_that_is_not_whole_is_bad(read, line):
    trace = read('{"t":1,"key":"a"}\n' * 2 + line)
    assert skipped_of(trace) == [("not one whole JSON object", 1, 3)]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("shape", ["array", "records", "objects"])
def test_json_that_is_not_one_object_a_line_is_read_as_it_streams(
    read, small_chunks, indent, shape
):
    keys = [f'{n % 7}"}}],\\' for n in range(200)]
    rows = [{"t": n, "key": key, "more": [{"a": "["}]} for n, key in enumerate(keys)]
    documents = {"array": [rows], "records": [{"records": rows}], "objects": rows}[shape]
    text = "\n".join(json.dumps(document, indent=indent) for document in documents)
    assert keys_of(read(text, strict=True)) == keys
    with pytest.raises(InputError, match=r"cut off|not one whole"):
        read(text[:-9], strict=True)
