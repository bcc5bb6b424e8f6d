import random
import re
from fnmatch import fnmatchcase

import pytest

from cachebench import CachebenchError, read_trace, replay
from cachebench.trace.rekeying import is_tracking

NAMES = ["utm_source", "utm_", "xutm_a", "fbclid", "fbclid2", "page", "a.b", "axb", "é", ""]


def random_log(seed):
    """Reads, writes and deletes of URLs with odd queries."""
    chance = random.Random(seed)

    def url():
        params = [chance.choice(NAMES) + chance.choice(["", "=1", "=2", "=a=b?"]) for _ in range(3)]
        query = "?" + "&".join(params[: chance.randrange(4)])
        return chance.choice(["/a", "/a/", "/b/12", "/b/7"]) + query * (chance.random() < 0.8)

    return {
        "time": list(range(300)),
        "key": [url() for _ in range(300)],
        "size": [chance.randrange(1, 90) for _ in range(300)],
        "op": ["get", *chance.choices(["get", "set", "delete"], [8, 1, 1], k=299)],
    }


def with_params(key, change):
    path, mark, query = key.partition("?")
    params = change(query.split("&")) if mark else []
    return f"{path}?{'&'.join(params)}" if params else path


def dropped(key):
    def is_kept(param):
        return not any(fnmatchcase(param.split("=")[0], p) for p in ("utm_*", "fbclid", "a.b"))

    return with_params(key, lambda params: list(filter(is_kept, params)))


def in_order(key):
    return with_params(key, lambda params: sorted(filter(None, params)))


def events(trace):
    changes = trace.changes
    keys, sizes = [*trace.keys, *changes.other_keys], [*trace.size, *changes.other_sizes]
    requests = [(keys[item], sizes[item]) for item in trace.item]
    changed = zip(changes.position, changes.item, strict=True)
    return requests, [(position, keys[item], sizes[item]) for position, item in changed]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("options", "reference"),
    [
        ({"drop_params": "utm_*, fbclid,a.b"}, dropped),
        ({"sort_params": True}, in_order),
        ({"rewrite": r"/(\w)/\d+=>/\1x$"}, lambda key: re.sub(r"/(\w)/\d+", r"/\1x$", key)),
        (
            {
                "rewrite": [r"\?p=>?", "/$=>"],
                "sort_params": True,
                "drop_params": ["utm_*,fbclid", "a.b"],
            },
            lambda key: in_order(dropped(key)).replace("?p", "?").removesuffix("/"),
        ),
    ],
)
def test_a_what_if_gives_the_trace_of_a_log_with_those_keys(seed, options, reference):
    log = random_log(seed)
    expected = read_trace(log | {"key": list(map(reference, log["key"]))})
    assert events(read_trace(log, **options)) == events(expected)
    assert events(replay(read_trace(log), 5, "lru", **options).trace) == events(expected)


def test_a_what_if_that_changes_nothing_says_so():
    assert "changes no key" in replay({"key": ["a"]}, 1, "lru", drop_params="x").warnings[0]


def test_only_known_names_are_for_tracking():
    assert [is_tracking(name) for name in ("utm_term", "gclid", "page", "ref", "gclid2")] == [
        *(True, True, False, False, False)
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rewrite": "a"}, "REGEX=>TEXT"),
        ({"rewrite": "(a=>b"}, "unclosed group"),
        ({"rewrite": "(a)=>$2"}, "no group 2"),
        ({"drop_params": "a=1"}, "names of parameters"),
        ({"page_size": "0"}, "such as 4KiB"),
        ({"page_size": "4KiB", "size_col": "none"}, "needs sizes"),
        ({"sort_params": True, "sample": "90%"}, "cannot be combined with --sample"),
    ],
)
def test_a_bad_what_if_is_refused(options, message):
    with pytest.raises(CachebenchError, match=message):
        read_trace(random_log(0), **options)


@pytest.mark.parametrize(("column", "unit"), [("offset", 1), ("lbn", 512)])
def test_a_disk_request_touches_each_page_that_it_overlaps(column, unit):
    chance = random.Random(1)
    rows = [
        (chance.choice("ab"), chance.randrange(40) * 512 // unit, chance.choice([512, 4096, 9000]))
        for _ in range(200)
    ]
    log = dict(zip(("disk", column, "length"), zip(*rows, strict=True), strict=True))
    trace = read_trace(
        log, key_col=["disk", column], size_col="length", time_col="none", page_size="4KiB"
    )
    assert trace.to_polars()["key"].to_list() == [
        f"{disk}|{page}"
        for disk, address, length in rows
        for page in sorted({(address * unit + byte) // 4096 for byte in range(length)})
    ]
    assert set(trace.size) == {4096}


def test_an_object_is_cut_into_the_slices_of_its_range_and_deleted_whole():
    log = {
        "time": [0, 1, 2, 3, 4, 5],
        "key": ["v", "v", "v", "w", "v", "v"],
        "op": ["get", "get", "get", "get", "delete", "get"],
        "size": [11, 20, 10, 130, 0, 50],
        "range": ["bytes=95-105", "bytes=-20", "bytes=340-", "-", "-", "bytes=0-49"],
        "content_range": ["bytes 95-105/350", "-", "-", "-", "-", "-"],
    }
    result = replay(log, "unlimited", "lru", page_size=100)
    assert result.trace.to_polars().select("key", "size").rows() == [
        *(("v|0", 100), ("v|1", 100), ("v|3", 50), ("v|3", 50)),
        *(("w|0", 100), ("w|1", 30), ("v|0", 100)),
    ]
    assert result.scores[0].misses_by_cause["invalidated"] == 1
