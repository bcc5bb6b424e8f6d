"""Changes to the key and to lifetimes, as VCL."""

import re
from collections.abc import Iterable, Iterator, Mapping

from cachebench.analysis.tuning.keys import KeyChange, regex_of
from cachebench.analysis.tuning.patches import Edit, appended, inserted_before
from cachebench.io.readers.configs.vcl import Program

TRACKING_COOKIES = (
    *("_ga", "_ga_*", "_gid", "_gat*", "_gcl_*", "__utm*", "__gads", "__gpi", "_fbp", "_fbc"),
    *("_uetsid", "_uetvid", "_clck", "_clsk", "_hj*", "_pk_*", "__hs*", "hubspotutk"),
)
"""Cookies that analytics scripts set in the browser, and read there."""

_IMPORT = re.compile(r"(?m)^\s*import\s+std\s*(?:;|from\b)")
_LONGER = "longer_lives"

Ages = Mapping[tuple[str, str], int]
"""By `ttl` or `grace` and the start of a URL, the age up to which that one is extended."""


def receiving(key: KeyChange) -> list[str]:
    """Statements for the top of vcl_recv, where a purge passes through them too."""
    if not key:
        return []
    return _block('if (req.method ~ "^(GET|HEAD|PURGE)$")', _normalising(key))


def _normalising(key: KeyChange) -> Iterator[str]:
    if key.dropped:
        param = regex_of(key.dropped, "[^=&]*") + "=[^&]*"
        yield f'set req.url = regsuball(req.url, "&{param}", "");'
        yield rf'set req.url = regsub(req.url, "^([^?]*\?){param}&", "\1");'
        yield rf'set req.url = regsub(req.url, "^([^?]*)\?{param}$", "\1");'
    if key.sorts:
        yield "# The values of a repeated name keep their order."
        condition = r'if (req.url !~ "[?&]([^=&]+)=.*&\1=")'
        yield from _block(condition, ["set req.url = std.querysort(req.url);"])
    if key.slashes:
        yield r'set req.url = regsub(req.url, "^([^?]*[^/?])/+(\?|$)", "\1\2");'
    if key.case:
        path, query = r'regsub(req.url, "\?.*", "")', 'regsub(req.url, "^[^?]*", "")'
        yield f"set req.url = std.tolower({path}) + {query};"
    if key.cookies:
        cookie = regex_of(key.cookies, "[^=;]*") + "=[^;]*"
        condition = f'if (req.http.Cookie ~ "^(?:{cookie}(?:; *|$))+$")'
        yield from _block(condition, ["unset req.http.Cookie;"])


def _extending(ages: Ages) -> Iterator[str]:
    for (extended, start), age in sorted(ages.items(), key=lambda each: each[0][0] != "ttl"):
        other = "grace" if extended == "ttl" else "ttl"
        place = f'bereq.url ~ "^{regex_of([start], "")[3:-1]}" && ' * bool(start)
        condition = f"if ({place}beresp.ttl + beresp.grace < {age}s)"
        yield from _block(condition, [f"set beresp.{extended} = {age}s - beresp.{other};"])


def _extension(ages: Ages, name: str) -> list[str]:
    kept = "if (beresp.status == 200 && beresp.ttl > 0s && !beresp.uncacheable)"
    return _block(f"sub {name}", _block(kept, _extending(ages)))


def vcl_lines(key: KeyChange, ages: Ages) -> list[str]:
    """The changes as subroutines by themselves."""
    lines = ["import std;"] * bool(key.sorts or key.case)
    lines += _block("sub vcl_recv", receiving(key)) if key else []
    return lines + (_extension(ages, "vcl_backend_response") if ages else [])


def vcl_edits(program: Program, texts: Mapping[str, str], key: KeyChange, ages: Ages) -> list[Edit]:
    return [*_key_edits(program, texts, key), *_age_edits(program, texts, ages)]


def _key_edits(program: Program, texts: Mapping[str, str], key: KeyChange) -> Iterator[Edit]:
    if not key:
        return
    first = next(iter(program.named("vcl_recv")), None)
    file = next(iter(texts)) if first is None else first.file
    text, lines = texts[file], receiving(key)
    at = len(text) if first is None else first.start
    imports = ["import std;", ""] * bool((key.sorts or key.case) and not _IMPORT.search(text[:at]))
    if first is None:
        yield appended(file, text, ["", *imports, *_block("sub vcl_recv", lines)])
    else:
        yield inserted_before(file, text, at, imports)
        yield Edit(file, first.opening, first.opening, "".join(f"\n    {line}" for line in lines))


def _age_edits(program: Program, texts: Mapping[str, str], ages: Ages) -> Iterator[Edit]:
    """They come last, wherever the user's own code ends, so that it cannot undo them."""
    if not ages:
        return
    main = next(iter(texts))
    statements = (each for sub in program.named("vcl_backend_response") for each in sub.walk())
    ends = [each for each in statements if (each.kind, each.name) == ("return", "deliver")]
    if not ends:
        yield appended(main, texts[main], ["", *_extension(ages, "vcl_backend_response")])
        return
    name = _LONGER
    while program.named(name):
        name += "_again"
    call = [f"call {name};"]
    yield from (inserted_before(end.file, texts[end.file], end.start, call) for end in ends)
    lines = ["", *_extension(ages, name), "", *_block("sub vcl_backend_response", call)]
    yield appended(main, texts[main], lines)


def _block(opening: str, lines: Iterable[str]) -> list[str]:
    return [f"{opening} {{", *(f"    {line}" for line in lines), "}"]
