"""What a container runtime or syslog puts around each line of a log."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cachebench.io.readers.bytes.decoding import MAX_LINE_BYTES, Block
from cachebench.io.readers.scanning.cells import Cells, concatenate, join
from cachebench.io.readers.scanning.json_strings import as_text
from cachebench.io.readers.scanning.json_text import find_members
from cachebench.support.arrays import Flags, Integers

_ISO = r"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[-+][\d:]+)"
_BSD = r"[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?"
_PRIORITY = r"<\d{1,3}>"
_ELEMENT = r"(?:\[(?:[^\]\\]|\\.)*\])"
_STANDARD_ERROR = r'^\S+ stderr |"stream": ?"stderr"'
_LOG_LINE = (
    r'(\{"|\[\d{4}-|\d{10}\.\d+ +[\d\[]|ts=\d|\w+\|\d{3}\||\d+ REST\.|\d{4}/\d\d/\d\d \d\d:'
    r"|.{0,200}( \[\d\d/\w{3}/|:\d\d GMT ))"
)
_DOCKER_PART_BYTES = 16 << 10


@dataclass(frozen=True)
class Wrapper:
    name: str
    pattern: str
    """A prefix of the line; or, with `member`, what shows that the line is such an object."""
    member: str | None = None
    """The member of a JSON object that holds the line."""
    within: str = ""
    """What must follow a prefix that could also be a table's first column."""

    def unwrap(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Lines keep their numbers: one that was split is followed by blank ones."""
        held = Block(b"", 1)
        for block in blocks:
            if held.text:
                block = Block(held.text + block.text, held.first_line)
            inner, held = self._unwrap_block(block, may_hold=len(held.text) < MAX_LINE_BYTES)
            yield inner
        if held.text:
            yield self._unwrap_block(held, may_hold=False)[0]

    def _unwrap_block(self, block: Block, may_hold: bool) -> tuple[Block, Block]:
        """The whole lines within, and the wrapped parts of a last one that is not whole yet."""
        lines = block.every_line()
        inner, is_part = self._from_json(lines) if self.member else self._from_prefix(lines)
        is_part[-1:] &= may_hold
        if is_part.any():
            order = _parts_together(lines, is_part)
            inner, is_part = inner[order], is_part[order]
        ends = np.flatnonzero(~is_part)
        whole = int(ends[-1]) + 1 if len(ends) else 0
        newlines = Cells.of_strings(["\n" * len(lines)])
        count = np.zeros(whole, np.int64)
        count[ends] = np.diff(ends, prepend=-1)
        text = concatenate([inner[:whole], Cells(newlines.data, count * 0, count)])
        return Block(text, block.first_line, block), block.from_line(block.first_line + whole)

    def _from_prefix(self, lines: Cells) -> tuple[Cells, Flags]:
        prefix = lines.to_polars().str.extract(f"^(?:{self.pattern})", 0).fill_null("")
        is_part = prefix.str.contains(" std(out|err) P(:\\S*)? $").to_numpy(writable=True)
        length = prefix.str.len_bytes().to_numpy()
        return Cells(lines.data, lines.start + length, lines.end), is_part & (self.name == "CRI")

    def _from_json(self, lines: Cells) -> tuple[Cells, Flags]:
        members = find_members(lines, [self.member or ""])
        [value] = members.values.values()
        is_wrapped = ~members.is_broken & value.starts_with('"')
        text = as_text(value.emptied(~is_wrapped), may_have_escapes=True)
        is_part = is_wrapped & ~text.ends_with("\n") & (self.name == "Docker")
        # Programs that forward Docker's lines may take the newline off every one.
        is_part &= text.ends_with("\n").any() | (text.length >= _DOCKER_PART_BYTES)
        return join([text.removesuffix("\n"), lines.emptied(is_wrapped)]), is_part


def _parts_together(lines: Cells, is_part: Flags) -> Integers:
    """An order in which no line of one stream stands between the parts of the other's."""
    is_error = lines.to_polars().str.contains(_STANDARD_ERROR).to_numpy()
    last = np.arange(len(lines))
    for is_own in (is_error, ~is_error):
        ends = np.flatnonzero(is_own & ~is_part)
        parts = np.flatnonzero((is_own & is_part)[: ends.max(initial=0)])
        last[parts] = ends[np.searchsorted(ends, parts)]
    return np.argsort(last, kind="stable")


_WRAPPERS = (
    Wrapper("Docker", r'\{(?=.*"stream": ?"std(out|err)").*"log": ?"', "log"),
    Wrapper("journald", r'\{(?=.*"__REALTIME_TIMESTAMP").*"MESSAGE" ?: ?"', "MESSAGE"),
    Wrapper("CRI", rf"{_ISO} std(?:out|err) [FP](?::\S*)?(?: |$)"),
    Wrapper(
        "syslog", rf"(?:\d+ )?(?:{_PRIORITY})?1 (?:{_ISO}|-) (?:\S+ ){{4}}(?:-|{_ELEMENT}+) \ufeff?"
    ),
    Wrapper("syslog", rf"(?:{_PRIORITY})?(?:{_BSD}|{_ISO}) (?:[\w.:-]+ )?[\w./@-]+(?:\[\d+\])?: "),
    Wrapper("Compose", r"[\w.-]+[-_]\d+ +\| ", within=rf"({_ISO} )?{_LOG_LINE}"),
    Wrapper("--timestamps", r"\d{4}-\d\d-\d\dT[\d:]{8}\.\d{9}Z ", within=_LOG_LINE),
)


def find_wrapper(lines: Iterable[str]) -> Wrapper | None:
    """The wrapper that at least half of `lines` have."""
    heads = [line if len(line) < 2000 else line[:1000] + line[-1000:] for line in lines]
    for wrapper in _WRAPPERS:
        matches = filter(re.compile(wrapper.pattern + wrapper.within).match, heads)
        if heads and 2 * len(list(matches)) >= len(heads):
            return wrapper
    return None
