"""The common and combined log formats of Apache, nginx and Varnish.

[host] client ident user [time] "request" status bytes "referer" "agent" ...
"""

import re
from collections.abc import Iterator, Sequence

from cachebench.readers.bytes.streams import ByteStream
from cachebench.readers.fields.http import REQUEST_PARTS, Vocabulary, as_access_log, lacking_status
from cachebench.readers.options import Options
from cachebench.readers.rows.table import Names, RowBatch, Table
from cachebench.readers.scanning.cells import Cells
from cachebench.readers.scanning.words import split_words

_LINE = (
    r"(?P<front>\S.{0,400}?) \[[^\]]{6,20}:\d\d:\d\d[^\]]{0,20}\] +(?P<middle>[^\s\"]+ +)?"
    r'"(\\.|[^"\\])*" +"?(\d{3}|-)"? +"?(\d+|-)"?(?P<back>\s.*|$)'
)
_ADDRESS = re.compile(r"(\d+(\.\d+){3}|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*|unix:),?|-")
_HOST = re.compile(r"([\w.-]*[A-Za-z_][\w.-]*)(:\d+)?|\S+:\d+")
_BACK = ("request", "status", "bytes", "referer", "agent")
_MOST_EXTRAS = 30


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(_LINE)


def open_table(stream: ByteStream, options: Options) -> Table:
    sample = stream.matches(_LINE)
    front, warnings = _name_front([line["front"].split() for line in sample])
    back = _name_back(sample, has_host="host" in front)

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for block in stream.blocks():
            line, text = block.lines()
            # A user's name may hold spaces, so the time is found by its bracket.
            before, rest = text.partition(" [")
            time, after = rest.partition("] ")
            columns = _name_words(before, front, wanted) | {"time": time}
            columns |= _name_words(after, back, (*wanted, "status"))
            yield RowBatch(line, columns, [lacking_status(columns["status"])], block)

    table = Table("clf", (*front, "time", *back), read, REQUEST_PARTS, warnings=warnings)
    return as_access_log(table, Vocabulary())


def _name_words(text: Cells, names: Names, wanted: Names) -> dict[str, Cells]:
    count = max((names.index(name) + 1 for name in wanted if name in names), default=0)
    words = split_words(text, count, brackets=False)[0] if count else []
    return dict(zip(names, words, strict=False))


def _name_front(fronts: Sequence[Sequence[str]]) -> tuple[Names, tuple[str, ...]]:
    """A fourth word before the time is a virtual host, if it does not look like a client."""
    common = ("client", "ident", "user")
    longer = [words for words in fronts if len(words) == 4 and not words[0].endswith(",")]
    longer = [words for words in longer if words[1] != "-"]  # Else the user has two names.
    if 2 * len(longer) <= len(fronts):
        return common, ()
    if any(_is_host(words[0]) for words in longer):
        return ("host", *common), ()
    if any(_is_host(words[1]) for words in longer) and all(w[2] == "-" for w in longer):
        return ("client", "host", "ident", "user"), ()
    return ("address", *common), (
        "each line begins with two addresses, and neither was taken as the host. "
        "If the first is, pass --key-col address,target.",
    )


def _name_back(sample: Sequence[re.Match[str]], has_host: bool) -> Names:
    middles = [line["middle"].strip() for line in sample if line["middle"]]
    names: Names = _BACK
    if 2 * len(middles) > len(sample):
        is_host = not has_host and any("." in word and _is_host(word) for word in middles)
        names = ("host" if is_host else "extra0", *names)
    words = (len(re.findall(r'"(?:\\.|[^"\\])*"|\S+', line["back"])) for line in sample)
    extras = min(max(words, default=0) - 2, _MOST_EXTRAS)
    return (*names, *(f"extra{number + 1}" for number in range(extras)))


def _is_host(word: str) -> bool:
    return bool(_HOST.fullmatch(word)) and not _ADDRESS.fullmatch(word)
