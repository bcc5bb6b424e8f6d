"""What a replay of Varnish does not know: VCL that is not modelled, and unlogged headers."""

from collections.abc import Iterator, Sequence

import numpy as np

from cachebench.io.readers.configs.vcl import Program, Statement
from cachebench.servers.http.gaps import (
    Blocks,
    Gap,
    Lack,
    lack_for_vary,
    lacking,
    listed,
    possible_cause,
)
from cachebench.servers.http.stored_sizes import sizes_by_encoding
from cachebench.servers.http.values import unknown_of
from cachebench.servers.varnish.evaluation import Evaluation
from cachebench.servers.varnish.functions import as_number
from cachebench.servers.varnish.lookups import Lookups, Responses
from cachebench.support.arrays import Flags
from cachebench.support.text import printable

_USUAL = (
    '%h %l %u %t "%r" %s %b "%{Referer}i" "%{User-agent}i" %{Varnish:handling}x '
    '%{VSL:Timestamp:Start[1]}x %D "%{Cache-Control}o" "%{Expires}o" "%{Vary}o"'
)
_CODES = {
    "upstream_cache_status": "%{Varnish:handling}x",
    "remote_addr": "%h",
    "host": "%{Host}i",
    "upstream": "%D",
}
# The cache status shows what these do, and nobody should log a credential.
_NEVER_ASKED_FOR = ("http_authorization", "sent_http_set_cookie", "sent_http_surrogate_control")
_HELPFUL = {
    **{
        f"sent_http_{name}": (f"sent_http_{name}",) for name in ("cache_control", "expires", "vary")
    },
    "http_cookie": ("http_cookie",),
    "upstream": ("upstream",),
}
_NOT_RUN = {"vcl_hit": ("deliver",), "vcl_miss": ("fetch",), "vcl_purge": ("synth",)}


def find_gaps(lookups: Lookups, responses: Responses | None) -> list[Gap]:
    log, evaluation = lookups.log, (responses or lookups).evaluation
    in_responses = log.names_in(responses.unknown) if responses else []
    is_looked_up = log.padded(~lookups.passes)
    in_key = (
        log.names_in(unknown_of(lookups.key.unknown, is_looked_up)) if evaluation.program else []
    )
    lacks, unmodelled = [], dict(evaluation.unmodelled)
    if not log.has_status and log.trace.details.response is not None:
        effect = "passes, and responses that are never stored (Set-Cookie), count as cacheable"
        lacks.append(Lack("upstream_cache_status", f"so {effect}"))
    logged_passes = "so the logged passes stand in for it" if log.passed.any() else ""
    uses: list[tuple[list[str], str, Blocks]] = [
        (in_key, "so the key has fewer values than it should", "advice"),
        (log.names_in(lookups.passing.unknown), logged_passes or "so it is taken as absent", ""),
        (in_responses, "so it is taken as absent", ""),
    ]
    for names, effect, blocks in uses:
        for name in (each for each in names if each in evaluation.read_at):
            statement = evaluation.read_at[name]
            if name.startswith("("):
                unmodelled.setdefault(name[1:-1], statement)
            elif name not in _NEVER_ASKED_FOR or blocks:
                lacks.append(Lack(name, f"which {statement.place} reads, {effect}", blocks=blocks))
    if "beresp.do_gzip" in evaluation.assigned and not log.has("http_accept_encoding"):
        reason = "so what do_gzip compresses has the largest size that was sent"
        lacks.append(Lack("http_accept_encoding", reason))
    lacks += map(lack_for_vary, responses.lacking_for_vary if responses else ())
    gaps = list(lacking(lacks, _command, _code))
    if absent := [name for name, logged in _HELPFUL.items() if not any(map(log.has, logged))]:
        gaps.append(possible_cause(absent, lacks, _command, _code))
    gaps += _changed_compression(evaluation, ~lookups.passes)
    if _has_rewritten_cookies(lookups):
        gaps.append(
            Gap(
                "the log has Cookie as another VCL rewrote it, so this one may pass more requests "
                "than is shown.",
                blocks="advice",
            )
        )
    if evaluation.program is not None:
        unmodelled = dict(_not_run(evaluation.program)) | unmodelled
    if unmodelled:
        places = (f"{printable(name, 50)} ({each.place})" for name, each in unmodelled.items())
        is_in_key = any(name.startswith("(") for name in in_key)
        text = f"not modelled, and so left out: {listed(places, 20)}."
        hides_memory = "beresp.do_esi" in unmodelled
        gaps.append(Gap(text, (), "advice" if is_in_key else "memory" if hides_memory else ""))
    if any(name.startswith("(the origin's") for name in in_responses):
        gaps.append(
            Gap(
                "the VCL replaces Cache-Control, so the log does not show the origin's lifetime. "
                "default_ttl stands in for it."
            )
        )
    return gaps


def _changed_compression(evaluation: Evaluation, is_looked_up: Flags) -> Iterator[Gap]:
    """Where `do_gzip` contradicts the sizes that clients with and without gzip were sent.

    A VCL that leaves it alone contradicts none, since the origin may compress too.
    """
    log = evaluation.log
    if "beresp.do_gzip" not in evaluation.assigned:
        return
    if (sizes := sizes_by_encoding(log, log.url.codes)) is None:
        return
    switch, requests = as_number(evaluation.get("beresp.do_gzip")), slice(log.requests)
    is_sure = np.broadcast_to(switch.unknown == 0, log.rows)[requests] & is_looked_up
    is_on, is_off = (is_sure & (switch.values[requests] == value) for value in (1, 0))
    if not (is_sure.any() or sizes.is_smaller.any()):
        is_on = is_looked_up  # Whichever responses it is meant for, none was compressed.
    has_both = ~np.isnan(sizes.compressed + sizes.expanded)
    if 2 * np.sum(is_on & (sizes.compressed == sizes.expanded)) > np.sum(is_on & has_both):
        yield Gap(
            "the VCL sets do_gzip, but the log has those responses uncompressed. They keep their "
            "full size in this replay, so the real hit ratio may be higher."
        )
    if (is_off & sizes.is_smaller).any():
        yield Gap(
            "the VCL turns do_gzip off, but the log has those responses compressed. They keep that "
            "size in this replay, so if Varnish compressed them, the real hit ratio may be lower.",
            blocks="memory",
        )


def _has_rewritten_cookies(lookups: Lookups) -> bool:
    """varnishncsa logs the last value that was set, and an empty one only comes from `set`."""
    log, evaluation = lookups.log, lookups.evaluation
    cookies, controls = log.attribute("http_cookie"), log.attribute("sent_http_cache_control")
    if cookies is None or controls is None or evaluation.program is None:
        return False
    is_empty = cookies.test(lambda texts: texts == "").holds[: log.requests]
    subroutines = (each for sub in evaluation.program.subroutines for each in sub.walk())
    sets_it = any(s.kind == "set" and s.name.lower() == "req.http.cookie" for s in subroutines)
    return bool(is_empty.any()) and "-" in controls.texts and not sets_it


def _not_run(program: Program) -> Iterator[tuple[str, Statement]]:
    """What changes the cache in subroutines that are not run, or for methods that are not read."""
    for sub in program.subroutines:
        for each in sub.walk():
            if each.kind == "do" and each.name.startswith(("ban", "std.ban", "purge.", "xkey.")):
                yield f"{each.name}()", each
            elif each.kind == "return" and each.name not in _NOT_RUN.get(sub.name, (each.name,)):
                yield f"return ({each.name}) in {sub.name}", each
            elif each.kind == "set" and each.name.startswith("beresp.storage"):
                yield each.name, each


def _code(name: str) -> str:
    header = name.rpartition("http_")[2].replace("_", "-").title()
    return _CODES.get(name) or f"%{{{header}}}{'o' if name.startswith('sent_') else 'i'}"


def _command(names: Sequence[str]) -> str:
    further = (f' "{code}"' for code in map(_code, names) if code.lower() not in _USUAL.lower())
    return f"varnishncsa -F '{_USUAL}{''.join(further)}'"
