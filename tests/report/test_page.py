import base64
import re
import shlex
from dataclasses import dataclass, field, replace
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from cachebench import read_trace, replay, synthesize
from cachebench.report.page import render_page
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model
from tests.helpers import cli, make_trace

SCRIPT = '<script>alert("x")</script>'
SECTIONS = [
    *("finding", "groups", "ranking", "curves", "time", "hazard", "popularity"),
    *("prefetching", "verdict", "table", "command"),
]


@dataclass
class Element:
    tag: str
    attributes: dict
    children: list = field(default_factory=list)

    @property
    def text(self):
        pieces = (child if isinstance(child, str) else child.text for child in self.children)
        return " ".join(" ".join(pieces).split())

    def all(self, *tags):
        for child in (child for child in self.children if isinstance(child, Element)):
            if not tags or child.tag in tags:
                yield child
            yield from child.all(*tags)

    def __getitem__(self, name):
        [found] = (element for element in self.all() if element.attributes.get("id") == name)
        return found

    def rows(self):
        """A table's rows, by its headings."""
        headings, *rows = ([cell.text for cell in row.all("th", "td")] for row in self.all("tr"))
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def answers(self):
        texts = [element.text for element in self["finding"].all("dt", "dd")]
        return dict(zip(texts[::3], texts[1::3], strict=True))

    def charts(self, section):
        return [next(figure.all("h3")).text for figure in self[section].all("figure")]


class Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Element("document", {})]

    def handle_starttag(self, tag, attributes):
        element = Element(tag, dict(attributes))
        self.open[-1].children.append(element)
        if tag not in ("meta", "link", "img"):
            self.open.append(element)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        self.open[-1].children.append(data)


def parse(html):
    parser = Parser()
    parser.feed(html)
    [document] = parser.open
    return document


def page_of(trace, *arguments, **options):
    return parse(render_page(replay(trace, *arguments, **options)))


def number(text):
    return float(text.replace(",", "").rstrip("%")) / (100 if text.endswith("%") else 1)


@cache
def regular():
    model = zipf_model(make_family("erlang", 4), 0.7, 300)
    return model, synthesize(model, requests=20_000)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The page and the JSON of one command, whose file name and hottest keys are markup."""
    folder = tmp_path_factory.mktemp("report")
    log, output = folder / "<img src=x onerror=alert(1)>$a$.csv", folder / "report.html"
    keys = {"1": SCRIPT, "2": "{{ 7 * 7 }}&amp;", "3": "a\u202eb"}
    frame = regular()[1].to_polars().with_columns(size=pl.col("key").cast(int) % 7 + 1)
    frame.with_columns(pl.col("key").replace(keys)).write_csv(log)
    command = ["replay", log, "-p", "optimal,threshold,s3-fifo,lru,belady", "--json", "-o", output]
    found = cli(*command).json
    return parse(output.read_text(encoding="utf-8")), found, command


def at_a_tenth(found):
    rows = {row["policy"]: row for row in found["results"] if row["capacity"] == 30}
    return rows, next(finding for finding in found["findings"] if finding["capacity"] == 30)


def test_the_page_has_every_section_and_opens_with_the_finding(report):
    page, _, command = report
    parts = [part.attributes["id"] for part in page.all("header", "section", "footer")]
    assert parts == SECTIONS
    charts = {name: len(page.charts(name)) for name in ("curves", "time", "hazard", "popularity")}
    assert charts == {"curves": 2, "time": 2, "hazard": 2, "popularity": 1}
    assert shlex.split(next(page["command"].all("pre")).text)[1:] == list(map(str, command))


def test_the_opening_answers_are_those_of_the_json(report):
    page, found, _ = report
    rows, finding = at_a_tenth(found)
    own, lru = rows["optimal"]["miss_ratio"], rows["lru"]["miss_ratio"]
    assert page.answers() == {
        "Miss ratio": f"{lru:.1%}",
        "Room left": f"{1 - (own + rows['optimal']['optimism']) / lru:.0%} to {1 - own / lru:.0%}",
        "Best deployable": finding["best_online"],
        "Capacity saved": f"about {finding['memory_saved']:.0%}",
    }


def test_every_figure_of_the_tables_is_that_of_the_json(report):
    page, found, _ = report
    capacities = (int(heading.text.split()[1]) for heading in page["table"].all("h3"))
    tables = zip(page["table"].all("table"), capacities, strict=False)
    shown = {(size, row["Policy"]): row for table, size in tables for row in table.rows()}
    expected = {(row["capacity"], row["policy"]): row for row in found["results"]}
    assert shown.keys() == expected.keys()
    assert len(shown) >= 5 * 10
    columns = {
        "Miss ratio": ("miss_ratio", 0.000051),
        "Byte miss ratio": ("byte_miss_ratio", 0.000051),
        "Origin fetches": ("fetches", 0),
        "Mean held": ("mean_occupancy", 0.051),
        "Peak held": ("peak_occupancy", 0),
    }
    for (size, policy), row in expected.items():
        cells = shown[size, policy]
        assert cells["Knew"] == row["knowledge"]
        for heading, (name, rounding) in columns.items():
            value = None if cells[heading] == "-" else number(cells[heading])
            assert value == pytest.approx(row[name], abs=rounding)
        change = row["misses"] / expected[size, "lru"]["misses"] - 1
        assert number(cells["Misses vs LRU"] or "0") == pytest.approx(change, abs=0.00051)


def test_the_summary_of_each_capacity_is_that_of_the_json(report):
    page, found, _ = report
    ratio = {(row["capacity"], row["policy"]): row["miss_ratio"] for row in found["results"]}
    for row, finding in zip(page["by-capacity"].rows(), found["findings"], strict=True):
        size, best, saved = finding["capacity"], finding["best_online"], finding["memory_saved"]
        assert (int(row["Capacity"].split()[0]), row["Best online"]) == (size, best)
        assert row["Capacity saved"] == ("-" if saved is None else f"{saved:.0%}")
        for heading, policy in (("LRU", "lru"), ("Optimal", "optimal"), ("Its miss ratio", best)):
            shown = number(row[heading].removeprefix("over ").split(" to ")[0])
            assert shown == pytest.approx(ratio[size, policy], abs=0.00101)


def test_bars_are_as_long_as_their_misses_with_the_bounds_apart(report):
    page, found, _ = report
    rows, _ = at_a_tenth(found)
    groups = [
        {re.match(r"[\w-]+", row.text)[0]: next(row.all("span")) for row in table.all("tr")}
        for table in page["ranking"].all("table")
    ]
    assert list(map(set, groups)) == [{"lru", "s3-fifo"}, {"optimal", "threshold", "belady"}]
    for policy, bar in (groups[0] | groups[1]).items():
        width = number(bar.attributes["style"].split()[-1])
        assert width == pytest.approx(rows[policy]["misses"] / rows["lru"]["misses"], abs=1e-4)


def test_the_price_of_prefetching_is_that_of_the_json(report):
    page, found, _ = report
    rows, _ = at_a_tenth(found)
    misses, fetches = rows["threshold"]["misses"], rows["threshold"]["fetches"]
    lru = rows["lru"]["misses"]
    assert [list(row.values()) for row in page["prices"].rows()] == [
        ["lru", "", f"{lru:,}", "0", f"{lru:,}", ""],
        [
            *("threshold", "", f"{misses:,}", f"{fetches - misses:,}", f"{fetches:,}"),
            f"{(fetches - lru) / (lru - misses):.2f}",
        ],
    ]
    assert "Not counted: the prefetches of optimal." in page["prefetching"].text


def test_keys_and_file_names_stay_text(report):
    page, _, command = report
    keys = [row["Key"] for row in page["keys"].rows()]
    assert keys[:3] == [SCRIPT, "{{ 7 * 7 }}&amp;", "a\\u202eb"]
    assert all(command[1].name in heading.text for heading in page.all("title", "h1"))
    assert not list(page.all("script"))
    assert not [name for each in page.all() for name in each.attributes if name.startswith("on")]


def test_the_page_refers_to_nothing_outside_itself(report):
    page, _, _ = report
    addresses = [
        value
        for element in page.all()
        for name, value in element.attributes.items()
        if name in ("src", "href", "srcset", "action", "data", "poster")
    ]
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert not re.search(r"url\(|@import|//", next(page.all("style")).text)
    for image in page.all("img"):
        picture = ElementTree.fromstring(base64.b64decode(image.attributes["src"].split(",")[1]))
        links = [v for each in picture.iter() for k, v in each.attrib.items() if "href" in k]
        assert links and all(link.startswith(("#", "data:")) for link in links)


def test_the_same_replay_gives_the_same_page():
    first, second = (render_page(replay(make_trace("abacab"), [1, 2], "lru")) for _ in range(2))
    assert first == second


def test_with_one_policy_and_one_capacity_nothing_is_claimed_that_was_not_measured():
    page = page_of(regular()[1], 30, "fifo")
    assert list(page.answers()) == ["Miss ratio"]
    sections = [section.attributes["id"] for section in page.all("section")]
    assert sections == ["time", "popularity", "verdict", "table"]
    assert not re.search(r"(?<!\w)--?[a-z]", next(page.all("main")).text)
    assert "by capacity" not in page.text
    assert "vs LRU" not in page["table"].text


def test_one_capacity_cannot_show_the_memory_saved():
    answers = page_of(regular()[1], 30, "lru,s3-fifo").answers()
    assert answers["Best deployable"] == "s3-fifo" and "Capacity saved" not in answers


def test_a_policy_that_wins_on_requests_and_loses_on_bytes_is_said_to():
    keys = np.random.default_rng(0).integers(50, size=2000) % 40
    trace = make_trace(keys, sizes={key: 100 if key < 10 else 20 for key in range(40)})
    result = replay(trace, "600B", "lru,gdsf")
    lru, gdsf = result.to_polars()["byte_miss_ratio"]
    page = parse(render_page(result))
    assert page.answers()["Best deployable"] == "gdsf"
    assert f"more of the bytes: {gdsf:.1%} against {lru:.1%}" in page["finding"].text


def test_a_given_model_is_said_to_be_untested():
    model, trace = regular()
    page = page_of(trace, 30, "optimal", model=model)
    assert page.answers().keys() == {"Miss ratio"}
    assert "not tested against this trace" in page["finding"].text
    assert page.charts("time") == ["Miss ratio", "Threshold"] and "come back" not in page.text


def test_a_beaten_optimal_is_marked_wherever_it_is_compared():
    wrong = zipf_model(make_family("pareto", 1.1), 0, 300)
    page = page_of(regular()[1], [15, 30], "optimal,lru,s3-fifo", model=wrong)
    assert page.answers()["Room left"] == "not known"
    assert "optimal model, beaten" in page["ranking"].text
    assert all(row["Optimal"].startswith("*") for row in page["by-capacity"].rows())
    assert "Warning: the model misses something" in page["finding"].text


def test_a_fit_that_passes_its_checks_is_not_vouched_for_once_optimal_is_beaten():
    result = replay(regular()[1], [15, 30], "optimal,lru", family="erlang", shape=4)
    assert "The model describes this traffic." in parse(render_page(result))["verdict"].text
    scores = tuple(
        replace(score, misses=0) if (score.policy, score.capacity.amount) == ("lru", 15) else score
        for score in result.scores
    )
    page = parse(render_page(replace(result, scores=scores)))
    assert "beats optimal at another capacity" in page["finding"].text
    assert "The model describes this traffic." not in page.text


def test_a_holdout_says_which_requests_were_scored():
    page = page_of(regular()[1], 30, "optimal,lru", holdout="25%", family="erlang", shape=4)
    assert "the last 5,000 requests" in page["finding"].text
    assert "hindsight" not in page["finding"].text + page["ranking"].text + page["table"].text


def test_a_sample_is_called_an_estimate_at_the_top():
    page = page_of(read_trace(regular()[1].to_polars(), sample="50%"), 30, "lru")
    assert "estimates from a sample" in page["finding"].text
    assert "Warning: from a sample" in page["finding"].text


@pytest.mark.parametrize(
    "trace",
    [make_trace("a"), make_trace("abab" * 150, np.zeros(600))],
    ids=["one request", "one instant"],
)
def test_a_trace_that_spans_no_time_has_a_page_with_no_time_in_it(trace):
    page = page_of(trace, 1, "optimal,threshold,lru,belady")
    assert "Over time" not in page.text
    assert not re.search(r"\b(nan|inf|None)\b(?! of)", next(page.all("main")).text)


def test_the_page_shows_each_time_to_live_and_each_tier(tmp_path):
    trace = make_trace("abab" * 9, range(0, 360, 10))
    result = replay(trace, 1, "lru,fifo", ttl="15s,1min", second_tier=1)
    result.save(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert 'alt="Chart: Memory held on average"' in page and "The two tiers" in page
    assert "LRU misses 100.0% with ttl 15 s" in page
    assert [len(axes.lines) for axes in result.plot().axes] == [2, 2]


def test_a_servers_page_opens_with_the_server_and_not_with_bare_lru():
    log = pl.DataFrame({"time": range(6), "key": list("ababab"), "size": [100] * 6})
    html = render_page(replay(log, "1MiB", "nginx:valid=0s,lru"))
    assert "Predicted hit ratio" in html and "Best deployable" not in html
    assert "Disk at its peak" in html


def test_headers_of_two_lines_are_one_in_the_page():
    html = render_page(replay(make_trace("abcabc"), 1, "lru", second_tier=2))
    assert "<th>Items written</th>" in html


def test_the_page_finds_groups_by_key_unasked():
    keys = [
        f"{kind}:{n % count}" for n in range(200) for kind, count in (("hot", 4), ("cold", 200))
    ]
    (table,) = page_of({"key": keys}, 20, "lru")["groups"].all("table")
    assert [(row["Key"], row["Miss ratio"]) for row in table.rows()] == [
        ("cold:*", "100.0%"),
        ("hot:*", "2.0%"),
    ]


def test_under_expiry_the_page_draws_misses_against_fetches():
    trace = regular()[1]
    asked = {"ttl": trace.duration / 100}
    page = page_of(trace, "100%", "lru", **asked)
    assert page.charts("refresh") == ["Misses against fetches"]
    plain, late = replay(trace, "100%", "lru", refresh="none,tail=50%", **asked).scores
    assert {
        "Renew an item": "on a hit in its last 50%",
        "Miss ratio": f"{late.miss_ratio:.1%}",
        "Fetches": f"{late.fetches / plain.fetches - 1:+.1%}",
    } in next(page["refresh"].all("table")).rows()


def test_fleets_are_compared_by_route_against_the_number_of_nodes():
    result = replay(regular()[1].head(3000), 20, "lru", nodes="1,4", route="hash,round-robin")
    page = parse(render_page(result))
    ratios = {str(score.setup.fleet): f"{score.miss_ratio:.4f}" for score in result.scores}
    assert {r["Fleet"]: r["Miss ratio"] for r in next(page["fleets"].all("table")).rows()} == ratios
    assert "by round-robin" in page["finding"].text and "time to live" not in page.text
    assert [line.get_label() for line in result.plot().axes[0].lines] == ["hash", "round-robin"]
    assert "4 nodes by hash" in repr(result)
