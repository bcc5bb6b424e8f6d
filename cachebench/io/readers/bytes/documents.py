"""JSON that is not one object a line -> JSON Lines, as it streams.

That is one array of objects, Azure's `{"records": [...]}`, or indented objects one after another.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from cachebench.io.readers.scanning.bytewise import (
    BACKSLASH,
    CLOSE_BRACKET,
    NEWLINE,
    OPEN_BRACKET,
    QUOTE,
    RETURN,
    SPACE,
    Bytes,
    byte_at,
    padded,
)
from cachebench.support.arrays import Integers
from cachebench.support.compiled import kernel
from cachebench.support.errors import InputError

_ENVELOPE = r'\{\s*"(?:[Rr]ecords|items|entries|data|logs|requests|events)"\s*:\s*(?=\[\s*\{)'
_ABOVE = r'\ufeff?\s*(?:(?:```|//)[^\n"\[\]{}]*\n\s*)?'  # A code fence, or a comment.
_DOCUMENT = re.compile(rf'{_ABOVE}(\[\s*\{{\s*"|\{{\s*[\r\n]\s*"|{_ENVELOPE})')
_OPEN_BRACE, _CLOSE_BRACE = b"{}"
_DEPTH, _IN_STRING, _ESCAPED, _RECORD_DEPTH = range(4)


def is_document(head: str) -> bool:
    return bool(_DOCUMENT.match(head))


def as_json_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Line n holds the nth object."""
    state = np.array([0, 0, 0, -1])
    for chunk in chunks:
        if state[_RECORD_DEPTH] < 0:
            head = re.sub(f"^{_ABOVE}", "", chunk[:4096].decode(errors="ignore"))
            state[_RECORD_DEPTH] = 2 if re.match(_ENVELOPE, head) else head.startswith("[")
        lines = np.empty(2 * len(chunk), np.uint8)
        yield lines[: _gather_objects(padded(chunk), len(chunk), state, lines)].tobytes()
    if state[_DEPTH] != 0:
        raise InputError(
            "the JSON is cut off, or its brackets do not match. "
            "Copy it again, or wait until it is fully written."
        )


@kernel
def _gather_objects(data: Bytes, length: int, state: Integers, lines: Bytes) -> int:
    depth, in_string, is_escaped = state[_DEPTH], state[_IN_STRING] > 0, state[_ESCAPED] > 0
    to = 0
    for at in range(length):
        byte, was_within = byte_at(data, at), depth > state[_RECORD_DEPTH]
        if in_string:
            in_string = is_escaped or byte != QUOTE
            is_escaped = byte == BACKSLASH and not is_escaped
        else:
            in_string = byte == QUOTE
            depth += (byte in (_OPEN_BRACE, OPEN_BRACKET)) - (byte in (_CLOSE_BRACE, CLOSE_BRACKET))
        if was_within or depth > state[_RECORD_DEPTH]:
            lines[to] = SPACE if byte in (NEWLINE, RETURN) else byte
            to += 1
        if was_within and depth == state[_RECORD_DEPTH]:
            lines[to] = NEWLINE
            to += 1
    state[_DEPTH], state[_IN_STRING], state[_ESCAPED] = depth, in_string, is_escaped
    return to
