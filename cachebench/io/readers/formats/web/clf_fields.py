"""Which field of an access log is which, by the evidence of its first lines."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from http import HTTPStatus
from itertools import compress, dropwhile, pairwise, product, zip_longest
from statistics import mode

from cachebench.io.readers.fields.dates import parse_dates
from cachebench.io.readers.fields.evidence import IP_ADDRESS, MACHINE, is_domain, is_status
from cachebench.io.readers.fields.http import METHODS
from cachebench.io.readers.fields.meanings import status_of
from cachebench.io.readers.rows.names import plain
from cachebench.io.readers.rows.sniffing import TIME_OF_DAY
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.text import printable

FRONT, TIME, BACK = range(3)
"""A line's sections: before its bracketed time, that time, and the rest."""
SCHEME = "://"
STAMP = re.compile(
    r"(\d\d?/\w{3}/\d{4}|\d{4}[-/]\d\d[-/]\d\d)[:T ]\d\d:\d\d.*|\d{10}(\.\d+|\d{3}|\d{6})?"
    r"|.{6,20}:\d\d:\d\d( ?[-+]\d{4}| [A-Z]{3}| \d{4})"
)

_LABEL = re.compile(
    r"[A-Za-z_][\w.-]{0,40}=|(Length|Client) |(?i:time|v?host|status|size|bytes|u?rt):(?=\S)"
    r"|(?!unix:)[A-Za-z][a-z][A-Za-z_]{0,30}:(?!//|\d|[\da-f]*:)"
)
_DAY = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")
_DATE_IN_WORDS = re.compile(
    r"((Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
    r"(\d\d?[- /][A-Z][a-z]{2}[- /]\d\d(\d\d)?|[A-Z][a-z]{2} \d\d?(,? \d{4})?) [\d:.]+"
    r"( (GMT|UTC|[ECMP][SD]T|[CEW]ES?T|[-+]\d{4}))?( (19|20)\d\d)?"
)
_SCHEME = re.compile(r"https?://(?=[^/]+$)")
_SHORT_NAME = re.compile(r"(?!https?$)[a-z][a-z_-]{1,20}")
_REQUEST = re.compile(rf"({'|'.join(METHODS)}) \S.*")
_TARGET = re.compile(r"(https?:/)?/.*|([\w-]+\.)+[a-z]+(:\d+)?/.*")
_CACHE_CONTROL = re.compile(r"(?i).*\b(max-age=|s-maxage=|no-store|no-cache|private|public).*")
_CODES = {
    "-",
    "000",
    "009",
    *map(str, [*map(int, HTTPStatus), 444, *range(494, 500), *range(520, 531)]),
}
_LABELS = {
    "time": "time ts timestamp date timelocal timeiso8601 msec",
    "method": "method requestmethod",
    "target": "requesturi uri url path",
    "query": "args query querystring",
    "status": "status code statuscode responsecode",
    "bytes": "bodybytessent bytessent bytes size bodybytes sent bs responsesize length",
    "host": "host httphost vhost authority servername domain site h sn",
    "upstream_time": "upstreamresponsetime upstreamtime urt ut requesttime rt duration",
}
_ASK = "--log-format or --config reads the log exactly."


@dataclass(eq=False)
class Field:
    section: int
    place: int
    label: str
    """Such as `rt=`, if its words begin with one."""
    values: list[str]
    is_quoted: bool
    name: str = ""
    has_role: bool = False

    @classmethod
    def of(cls, section: int, place: int, words: list[str], is_quoted: bool) -> "Field":
        labels = [found[0] for word in words if (found := _LABEL.match(word))]
        label = mode(labels) if labels else ""
        if is_quoted or 2 * labels.count(label) <= len(words) or label in ("max-age=", "s-maxage="):
            label = ""
        # `http://` and `https://` before a bare host label it too.
        if all(map(_SCHEME.match, words)):
            label, words = SCHEME, [word.partition(SCHEME)[2] for word in words]
        values = [word.removeprefix(label).strip('"')[:300] for word in words]
        return cls(section, place, label, values, is_quoted)

    @cached_property
    def _counts(self) -> Counter[str]:
        return Counter(self.logged)

    @cached_property
    def logged(self) -> list[str]:
        return [value for value in self.values if value not in ("", "-")]

    def holds(self, fits: Callable[[str], object], share: float = 0.9) -> bool:
        """Whether it has values, and this `share` of them fit."""
        fitting = sum(count for value, count in self._counts.items() if fits(value))
        return bool(self.logged) and fitting >= share * len(self.logged)


class Naming:
    """Names every one of `fields`. Those found behind the request keep a name by their place."""

    def __init__(self, fields: list[Field]) -> None:
        self.fields = fields
        self.aliases: dict[str, Field] = {}
        self.warnings: list[str] = []
        self.clock = "date,time time,zone time"
        """The fields of the time, as a `Vocabulary` lists them."""
        self._name_time()
        self._name_request()
        self._name_response()
        self._name_client()
        self._name_the_rest()
        self._find_host()
        self._find_outcomes()
        for field in fields:
            if field.label not in ("", SCHEME) and not field.has_role:
                self.aliases.setdefault(field.label[:-1], field)

    def _free(self, fields: Iterable[Field] | None = None) -> list[Field]:
        return [f for f in (self.fields if fields is None else fields) if not f.has_role]

    def _bare(self, fields: Iterable[Field] | None = None) -> list[Field]:
        return [field for field in self._free(fields) if not field.label]

    def _labelled(self, role: str) -> list[Field]:
        labels = _LABELS[role].split()
        return [f for label in labels for f in self._free() if plain(f.label) == label]

    def _after(self, *names: str) -> list[Field]:
        """The fields behind the first of these that the log has, and then those before it."""
        named = (at for name in names for at, f in enumerate(self.fields) if f.name == name)
        at = next(named, -1)
        return [*self.fields[at + 1 :], *reversed(self.fields[: max(at, 0)])]

    def _give(self, name: str, candidates: Iterable[Field]) -> Field | None:
        if field := next(iter(candidates), None):
            field.name, field.has_role = name, True
        return field

    def _name_time(self) -> None:
        cut = [field for field in self.fields if field.section == TIME]
        stamps = [f for f in (*self._labelled("time"), *self._bare()) if f.holds(STAMP.fullmatch)]
        stamps.sort(key=lambda field: field.holds(str.isdigit))
        if self._give("time", [*cut, *stamps]):
            following = self._bare(self._after("time")[:1])
            self._give("zone", (f for f in following if f.holds(re.compile(r"[-+]\d{4}$").match)))
            return
        for day, time in pairwise(self.fields):
            if day.holds(_DAY.fullmatch) and time.holds(TIME_OF_DAY.fullmatch):
                self._give("date", [day])
                self._give("time", [time])
                return
        self._name_date_in_words()

    def _name_date_in_words(self) -> None:
        """A date such as `Mon, 16 Feb 2026 02:55:52 GMT`, with no brackets or quotes around it."""
        clocks = [at for at, f in enumerate(self.fields) if f.holds(TIME_OF_DAY.fullmatch)]
        for at, before, after in product(clocks[:1], (4, 3, 2, 1), (2, 1, 0)):
            parts = self.fields[at - before : at + after + 1] if before <= at else []
            dates = map(" ".join, zip(*(part.values for part in parts), strict=True))
            if 2 * sum(bool(_DATE_IN_WORDS.fullmatch(d)) for d in dates) > len(
                self.fields[at].values
            ):
                for number, part in enumerate(parts):
                    self._give("time" if number == before else f"date{number + 1}", [part])
                self.clock = ",".join(part.name for part in parts)
                return

    def _name_request(self) -> None:
        requests = [field for field in self._free() if field.holds(_REQUEST.fullmatch, 0.1)]
        requests.sort(key=lambda field: not field.holds(_REQUEST.fullmatch, 0.5))
        if self._give("request", requests):
            return
        if self._give("method", (f for f in self._free() if f.holds(METHODS.__contains__, 0.5))):
            targets = (f for f in self._bare(self._after("method")) if f.holds(_TARGET.match, 0.5))
            self._give("target", [*self._labelled("target"), *targets])
            self._give("query", self._labelled("query"))
        else:
            self._give("request", (f for f in self._bare(self._after("time")) if f.is_quoted))

    def _name_response(self) -> None:
        behind = self._bare(self._after("request", "target"))
        codes = (field for field in behind if field.holds(_CODES.__contains__))
        numbers = (field for field in behind[:1] if field.holds(re.compile(r"\d{3}$").match))
        dashes = (field for field in behind[:1] if not field.logged)
        self._give("status", [*self._labelled("status"), *codes, *numbers, *dashes])
        if self._give("bytes", self._labelled("bytes")):
            return
        following = self._bare(self._after("status", "request", "target"))
        first = following[0] if following else None
        if first and not first.logged and not first.is_quoted and not _are_counts(following[1:2]):
            self._give("bytes", [first])
            return
        counts = [field for field in following if field.holds(str.isdigit)]
        # Those that adjoin the first are its rivals, as `$request_length` may be.
        rivals = [f for at, f in enumerate(counts) if f.place == counts[0].place + at]
        chosen = self._give("bytes", sorted(rivals, key=self._doubts_as_a_size))
        is_usual = chosen is first and len(rivals) == 1
        if chosen and not is_usual and len(counts) > 1:
            self.warnings.append(
                f"several fields could be the size, and the one with {chosen.logged[0]} on the "
                f"first line was taken. {_ASK}"
            )

    def _doubts_as_a_size(self, field: Field) -> tuple[bool, bool, bool]:
        """A size is 0 without a body, differs between URLs, and is mostly the same for one."""
        heads = [v.startswith("HEAD") for f in self._named("request") for v in f.values]
        unchanged = [v == "304" for f in self._named("status") for v in f.values]
        has_no_body = map(any, zip_longest(heads, unchanged))
        bodiless = set(compress(field.values, has_no_body))
        sizes = self._by_request(field.values)
        is_unsteady = sum(map(len, sizes.values())) > 1.25 * len(sizes)
        return bool(bodiless - {"0", "-"}), len(set(field.logged)) == 1, is_unsteady

    def _by_request(self, values: Sequence[object]) -> dict[str, set[object]]:
        """The values that each whole response to one GET was logged with."""
        named = {field.name: field.values for field in self.fields}
        blank = [""] * len(values)
        requests = named.get("request") or named.get("target", blank)
        found = defaultdict(set)
        for request, code, value in zip(requests, named.get("status", blank), values, strict=True):
            if code in ("200", "") and not request.startswith(("HEAD", "POST")):
                found[request].add(value)
        return found

    def _name_client(self) -> None:
        """The client is an address, or else the name that stands before the identity's dash."""
        front = self._bare(self.fields[: self._end_of_front()])
        addresses = [field for field in front if field.holds(_is_address, 0.5)]
        dashes = [at for at, field in enumerate(front) if not field.logged]
        if len(addresses) > 1 and addresses[:2] == front[:2] and len(front) == 4:
            self._give("address", [addresses.pop(0)])
            self.warnings.append(
                "each line begins with two addresses, and neither was taken as the host. "
                "If the first is, pass --key-col address,target."
            )
        named = [front[at - 1] for at in dashes if at and not front[at - 1].holds(is_status)]
        is_common = len(front) == 3 and front == self.fields[: self._end_of_front()]
        is_common = is_common and not any(field.holds(is_status) for field in front)
        client = self._give("client", addresses or named or front * is_common)
        rest = front[front.index(client) + 1 :] if client else []
        rest = list(dropwhile(lambda field: field.logged, rest))
        if len(rest) > 1 and not rest[1].holds(is_status):
            self._give("ident", rest)
            self._give("user", rest[1:])

    def _end_of_front(self) -> int:
        ends = (at for at, f in enumerate(self.fields) if f.name in ("time", "request", "method"))
        first, *others = [*ends, len(self.fields)]
        return first if first or not others else others[0]

    def _name_the_rest(self) -> None:
        names = [field.name for field in self.fields]
        request = next((at for at, name in enumerate(names) if name in ("request", "method")), 0)
        behind = self._bare(self.fields[request:])
        for referer, agent in pairwise(behind):
            is_link = not referer.logged or referer.holds(lambda value: "://" in value, 0.5)
            if referer.is_quoted and agent.is_quoted and is_link and not _is_host(agent):
                referer.name, agent.name = "referer", "agent"
                break
        before, after = (
            [f for f in part if not f.name]
            for part in (self.fields[:request], self.fields[request:])
        )
        if before and before[-1].section == BACK:
            before.pop().name = "extra0"
        for word, fields in (("front", before), ("extra", after)):
            for number, field in enumerate(fields, 1):
                field.name = f"{word}{number}"

    def _find_host(self) -> None:
        front = self._bare(self.fields[: self._end_of_front()])
        hosts = [f for f in self._labelled("host") if f.logged and not f.holds(_is_address, 1)]
        hosts.sort(key=self._is_machine)
        hosts += [f for f in front if f is self.fields[0] and self._is_virtual_host(f)]
        named = [field for field in self._free() if _is_host(field) and field.name != "referer"]
        machines = [field for field in named if self._is_machine(field)]
        hosts += [f for f in named if f.label in ("", SCHEME) and f not in machines]
        hosts += [f for f in named if self._tells_sizes(f)]
        hosts += [f for f in machines if self._leads_unopposed(f)]
        short = [f for f in front if f.holds(_SHORT_NAME.fullmatch) and not f.holds(is_status)]
        hosts += filter(self._tells_sizes, short)
        if any(not target.holds(re.compile("/").match, 0.5) for target in self._named("target")):
            return
        if hosts:
            self.aliases["host"] = hosts[0]
            if hosts[0] in front or hosts[0].name == "extra0":
                self._give("host", hosts)
            named = [f for f in named if not f.label and f.values != hosts[0].values]
        else:
            named += short
        for field in named:
            if len(set(field.logged)) > 1:
                self.warnings.append(
                    f"the field {field.name}, such as {printable(field.logged[0], 40)}, was not "
                    f"taken as the host. If it is, pass --key-col {field.name},target. {_ASK}"
                )

    def _is_virtual_host(self, first: Field) -> bool:
        """Apache's `%v:%p`. Addresses with ports that differ are more often those of upstreams."""
        are_upstreams = first.holds(re.compile(r"[\d.]+:").match) and len(set(first.values)) > 1
        return all(map(_has_port, first.values)) and (not are_upstreams or self._tells_sizes(first))

    def _is_machine(self, field: Field) -> bool:
        return field.holds(MACHINE.fullmatch) and not self._tells_sizes(field)

    def _leads_unopposed(self, field: Field) -> bool:
        """Whether it stands where a virtual host does, and no URL is seen under two values."""
        is_first = field is self.fields[0] and self.fields[1:2] == self._named("client")
        return is_first and all(len(seen) == 1 for seen in self._by_request(field.values).values())

    def _named(self, name: str) -> list[Field]:
        return [field for field in self.fields if field.name == name]

    def _tells_sizes(self, field: Field) -> bool:
        """Whether one URL has a size of its own under each value of `field`."""
        sizes = next((f.values for f in self.fields if f.name == "bytes"), field.values)
        hosts, lengths = self._by_request(field.values), self._by_request(sizes)
        pairs = self._by_request(list(zip(field.values, sizes, strict=True)))
        shared = [request for request in hosts if len(hosts[request]) > 1]
        telling = sum(len(hosts[r]) == len(lengths[r]) == len(pairs[r]) for r in shared)
        return 2 * telling > len(shared)

    def _find_outcomes(self) -> None:
        free = [field for field in self._free() if field.name not in ("referer", "agent")]
        seconds = [f for f in self._bare(free) if f.holds(re.compile(r"\d{1,4}\.\d{3}\b").match)]
        candidates = {
            "cache": [f for f in self._free() if f.holds(is_status) and f.holds(status_of, 0.1)],
            "cache_control": [field for field in free if field.holds(_CACHE_CONTROL.fullmatch)],
            "upstream_time": [*self._labelled("upstream_time"), *reversed(seconds)],
            "msec": [field for field in free if self._refines_the_time(field)],
        }
        self.aliases |= {name: fields[0] for name, fields in candidates.items() if fields}

    def _refines_the_time(self, field: Field) -> bool:
        """Whether this is nginx's `$msec`: the same instant as the date, to the millisecond."""
        time = next(iter(self._named("time")), None)
        if time is None or not all(re.fullmatch(r"\d{10}\.\d{3}", v) for v in field.values):
            return False
        dates = parse_dates(Cells.of_strings(time.values), True).to_floats()
        return all(0 <= float(v) - date < 1 for v, date in zip(field.values, dates, strict=True))


def _are_counts(fields: Sequence[Field]) -> bool:
    return any(field.holds(str.isdigit) for field in fields)


def _is_address(value: str) -> bool:
    return bool(IP_ADDRESS.fullmatch(value.partition(",")[0])) or value == "unix:"


def _has_port(value: str) -> bool:
    return bool(re.fullmatch(r"[\w.-]+:\d+", value))


def _is_host(field: Field) -> bool:
    return field.holds(is_domain, 0.5) and 2 * len(field.logged) > len(field.values)
