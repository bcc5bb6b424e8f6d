"""Every format: written and read back, mangled, and as the public traces have it."""

import random
import re
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachebench.io.options import FORMAT_NAMES
from cachebench.io.readers.formats import FORMATS
from cachebench.support.errors import CachebenchError, InputError
from tests.helpers import cli, peer_misses, shared
from tests.io.readers.test_cases import CASES, EXPECTED
from tests.io.readers.writing import FORMS, Request, keys_of, some_requests

every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@st.composite
def request_lists(draw):
    number = st.integers(0, 5) | st.integers(0, 2**63 - 1)
    row = st.tuples(st.integers(0, 2500), number, st.integers(2, 2**31))
    gaps, numbers, sizes = zip(*draw(st.lists(row, min_size=1, max_size=30)), strict=True)
    return list(map(Request, accumulate(gaps), numbers, sizes))


def assert_holds(trace, form, requests):
    assert trace.source.format == form.format
    assert keys_of(trace) == list(map(form.key_of, requests))
    assert trace.has_clock == form.has_clock
    if form.has_clock:
        assert (trace.time - trace.time[0]).tolist() == [
            r.time - requests[0].time for r in requests
        ]
    if form.has_size:
        largest = {form.key_of(r): r.size for r in sorted(requests, key=lambda r: r.size)}
        assert trace.size.tolist() == [largest[key] for key in trace.keys]
    assert (trace.source.skipped, trace.source.warnings) == ((), ())


@every_form
@settings(max_examples=12)
@given(requests=request_lists())
def test_what_is_written_is_read_back_with_no_option(read, form, requests):
    assert_holds(read(form.write(requests)), form, requests)


@every_form
def test_batches_may_end_anywhere_and_the_format_may_be_named(read, small_chunks, form):
    requests = some_requests(200)
    assert_holds(read(form.write(requests), format=form.format, strict=True), form, requests)


@every_form
@settings(max_examples=25)
@given(data=st.data())
def test_mangled_bytes_give_a_trace_or_a_clear_error(read, form, data):
    content = bytearray(form.write(some_requests(8)))
    junk = st.binary(max_size=6) | st.sampled_from(
        [b'"', b"\n", b"\\", b"[", b"{", b" ", b"-", b"#"]
    )
    for _ in range(data.draw(st.integers(1, 6))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.sampled_from([0, 1, 1, 5, 40, 10**6]))] = data.draw(junk)
    try:
        assert read(bytes(content)).requests > 0
    except CachebenchError as error:
        assert re.match(r"\S+log: .+\.", str(error))


@pytest.mark.parametrize("format", FORMATS)
def test_a_wrong_format_gives_a_trace_or_a_clear_error(read, format):
    for form in FORMS.values():
        try:
            assert read(form.write(some_requests(8)), format=format).requests > 0
        except InputError as error:
            assert re.match(r"\S+log: .+\.", str(error))


@pytest.mark.parametrize("name", ["oracle", "vscsi1", "vscsi2", "parquet"])
def test_a_binary_trace_that_is_cut_off_is_an_error(read, name):
    with pytest.raises(InputError, match="cut off"):
        read(FORMS[name].write(some_requests())[:-5])


def test_help_lists_every_format():
    assert sorted(FORMAT_NAMES) == sorted(FORMATS)


@pytest.mark.parametrize(
    ("file", "flags", "name", "requests", "items"),
    [
        ("cloudphysics.csv", [], "cloudphysics", 113_872, 48_974),
        ("cloudphysics.oracleGeneral.zst", [], "cloudphysics", 113_872, 48_974),
        ("cloudphysics.vscsi.zst", [], "cloudphysics", 113_872, 48_974),
        ("apache.log.gz", [], "apache", 9_994, 1_496),
        ("nasa.tsv.gz", [], "nasa", 9_999, 1_165),
        ("zeek-dns.log.gz", [], "zeek-dns", 53_601, 1_649),
        ("zeek-dns.json.gz", [], "zeek-dns", 53_601, 1_649),
        ("mooncake.jsonl.zst", [], "mooncake", 288_500, 182_790),
        ("web07.txt.xz", [], "web07", 76_118, 20_484),
        ("orm-night.txt.xz", [], "orm-night", 5_000_000, 86_466),
        ("multi2.txt.gz", [], "multi2", 26_311, 5_684),
    ],
)
def test_public_traces_give_their_counts_and_the_peers_misses(file, flags, name, requests, items):
    path = shared(f"traces/{file}")
    result = cli("replay", path, *flags, "-p", "lru", "-c", "1%,10%", "--json").json
    assert (result["trace"]["requests"], result["trace"]["items"]) == (requests, items)
    assert {row["capacity"]: row["misses"] for row in result["results"]} == peer_misses(name, "lru")


@pytest.mark.parametrize("name", sorted(set(EXPECTED) - {"mostly-damaged.log"}))
def test_a_mangled_case_gives_a_trace_or_a_clear_error(read, name):
    chance = random.Random(name)
    for _ in range(4):
        content = bytearray((CASES / name).read_bytes())
        for _ in range(chance.randrange(1, 30)):
            at = chance.randrange(len(content) + 1)
            junk = chance.choice(
                [b"", b"\xff", b"99999999999999999999", *map(str.encode, '"\n\\[{} -=,|%')]
            )
            content[at : at + chance.choice([0, 1, 1, 5, 40])] = junk
        try:
            assert read(bytes(content), lenient=True).requests > 0
        except CachebenchError as error:
            assert re.match(r"\S+log: .+\.", str(error))
