"""Edits to a configuration's text, and the unified diff that makes them with `patch`."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

_CONTEXT = 3
_SECRET = re.compile(r"(?i)requirepass|auth|passw|secret|token|-pass\b|^.\s*user\s.*[>#]")


@dataclass(frozen=True)
class Edit:
    """`text` in place of the characters from `start` to `end` of a file."""

    file: str
    start: int
    end: int
    text: str


@dataclass(frozen=True)
class Patch:
    text: str
    """A unified diff. Bytes that are not UTF-8 are escaped as surrogates."""
    folder: str
    """Where `patch -p0` applies it."""

    @property
    def changes(self) -> dict[str, list[str]]:
        """Each run of changed lines with their `+` or `-`, by the file and line where it begins."""
        changes: dict[str, list[str]] = {}
        file, number, run = "", 0, None
        for line in self.text.split("\n"):
            if named := re.match(r'(?:---|\+\+\+) "?\./(.*?)"?$', line):
                file = named[1]
            elif hunk := re.match(r"@@ -(\d+),(\d+)", line):
                number, run = int(hunk[1]) + (hunk[2] == "0"), None
            elif line.startswith(("+", "-")):
                run = changes.setdefault(f"{file}, line {number}", []) if run is None else run
                run.append(line.rstrip("\r"))
                number += line[0] == "-"
            elif line.startswith(" "):
                number, run = number + 1, None
        return changes


def edited(texts: Mapping[str, str], edits: Iterable[Edit]) -> dict[str, str]:
    """The files that change. Insertions at one place keep their order."""
    changed: dict[str, str] = {}
    for edit in sorted(dict.fromkeys(edits), key=lambda edit: (edit.start, edit.end))[::-1]:
        text = changed.get(edit.file, texts[edit.file])
        changed[edit.file] = text[: edit.start] + edit.text + text[edit.end :]
    return {file: changed[file] for file in sorted(changed) if changed[file] != texts[file]}


def make_patch(main: str, texts: Mapping[str, str], changed: Mapping[str, str]) -> Patch | None:
    """None if a file's lines cannot be matched on the disk, as in UTF-16 or from a pipe.

    Names start with `./`, so that `-p0`, `-p1` and `git apply` all find them. They are those of the
    real files, since `patch` refuses a symbolic link such as the ones in sites-enabled.
    """
    real = {file: Path(file).resolve() for file in (main, *changed)}
    folder = os.path.commonpath([path.parent for path in real.values()])
    parts = []
    for file, text in changed.items():
        old, new, stored = _lines(texts[file]), _lines(text), _stored_lines(real[file])
        if len(stored) != len(old):
            return None
        hunks = list(_hunks(old, new, stored, _CONTEXT))
        if any(line[0] == " " and _SECRET.search(line) for line in hunks):
            hunks = list(_hunks(old, new, stored, 0))  # A diff is passed on, and a password is not.
        name = _quoted(f"./{real[file].relative_to(folder).as_posix()}")
        parts += [f"--- {name}\n", f"+++ {name}\n", *hunks]
    return Patch("".join(parts), folder)


def _lines(text: str) -> list[str]:
    return re.findall(r"[^\n]*\n|[^\n]+", text)


def _stored_lines(path: Path) -> list[str]:
    """With their own endings and bytes, which `patch` must find as they are."""
    content = path.read_bytes() if path.is_file() else b""
    return [] if b"\0" in content else _lines(content.decode("utf-8", "surrogateescape"))


def _hunks(old: list[str], new: list[str], stored: list[str], context: int) -> Iterator[str]:
    ending = "\r\n" if stored and stored[0].endswith("\r\n") else "\n"
    for group in SequenceMatcher(None, old, new).get_grouped_opcodes(context):
        before, after = _span(group[0][1], group[-1][2]), _span(group[0][3], group[-1][4])
        yield f"@@ -{before} +{after} @@\n"
        for action, start, end, new_start, new_end in group:
            lines = [(" " if action == "equal" else "-") + line for line in stored[start:end]]
            if action != "equal":
                lines += ["+" + line.replace("\n", ending) for line in new[new_start:new_end]]
            for line in lines:
                yield line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n"


def _span(start: int, end: int) -> str:
    return f"{start + (end > start)},{end - start}"


def _quoted(name: str) -> str:
    """As in C, which is how `patch` takes a name with a space or a control character."""
    odd = r'[\x00-\x20"\\]'
    escaped = re.sub(odd, lambda found: f"\\{ord(found[0]):03o}", name).replace("\\040", " ")
    return f'"{escaped}"' if re.search(odd, name) else name


def indentation(text: str, at: int) -> str | None:
    """The space before `at` on its line, or None if something else stands there."""
    before = text[text.rfind("\n", 0, at) + 1 : at]
    return None if before.strip() else before


def inserted_before(file: str, text: str, at: int, lines: Iterable[str]) -> Edit:
    """`lines` before the statement that starts at `at`, and indented like it."""
    indent = indentation(text, at)
    between = " " if indent is None else f"\n{indent}"
    return Edit(file, at, at, "".join(line + between for line in lines))


def appended(file: str, text: str, lines: Iterable[str]) -> Edit:
    opening = "\n" if text and not text.endswith("\n") else ""
    return Edit(file, len(text), len(text), opening + "".join(f"{line}\n" for line in lines))
