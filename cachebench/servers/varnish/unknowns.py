"""What a replay of Varnish does not know: VCL that is not modelled, and unlogged headers."""

from collections.abc import Iterator, Sequence

from cachebench.io.readers.configs.vcl import Program, Statement
from cachebench.servers.http.gaps import Blocks, Gap, Lack, lack_for_vary, lacking, listed
from cachebench.servers.varnish.lookups import Lookups, Responses
from cachebench.support.text import printable

_USUAL = (
    '%h %l %u %t "%r" %s %b "%{Referer}i" "%{User-agent}i" %{Varnish:handling}x '
    '%{VSL:Timestamp:Start[1]}x %D "%{Cache-Control}o" "%{Expires}o" "%{Vary}o"'
)
_CODES = {"upstream_cache_status": "%{Varnish:handling}x", "remote_addr": "%h", "host": "%{Host}i"}
# The cache status shows what these do, and nobody should log a credential.
_NEVER_ASKED_FOR = ("http_authorization", "sent_http_set_cookie", "sent_http_surrogate_control")
_NOT_RUN = {"vcl_hit": ("deliver",), "vcl_miss": ("fetch",), "vcl_purge": ("synth",)}


def find_gaps(lookups: Lookups, responses: Responses) -> list[Gap]:
    log, evaluation = lookups.log, responses.evaluation
    lacks, unmodelled = [], dict(evaluation.unmodelled)
    if not log.has_status and log.trace.details.response is not None:
        effect = "passes, and responses that are never stored (Set-Cookie), count as cacheable"
        lacks.append(Lack("upstream_cache_status", f"so {effect}"))
    logged_passes = "so the logged passes stand in for it" if log.passed.any() else ""
    uses: list[tuple[list[str], str, Blocks]] = [
        (log.names_in(lookups.key.unknown), "so the key has fewer values than it should", "advice"),
        (log.names_in(lookups.passing.unknown), logged_passes or "so it is taken as absent", ""),
        (log.names_in(responses.unknown), "so it is taken as absent", ""),
    ]
    for names, effect, blocks in uses:
        for name in (each for each in names if each in evaluation.read_at):
            statement = evaluation.read_at[name]
            if name.startswith("("):
                unmodelled.setdefault(name[1:-1], statement)
            elif name not in _NEVER_ASKED_FOR or blocks:
                lacks.append(Lack(name, f"which {statement.place} reads, {effect}", blocks=blocks))
    lacks += map(lack_for_vary, responses.lacking_for_vary)
    gaps = list(lacking(lacks, _command, _code))
    if evaluation.program is not None:
        unmodelled = dict(_not_run(evaluation.program)) | unmodelled
    if unmodelled:
        places = (f"{printable(name, 50)} ({each.place})" for name, each in unmodelled.items())
        in_key = any(name.startswith("(") for name in log.names_in(lookups.key.unknown))
        text = f"not modelled, and so left out: {listed(places, 20)}."
        hides_memory = unmodelled.keys() & {"beresp.do_esi", "beresp.do_gzip"}
        gaps.append(Gap(text, (), "advice" if in_key else "memory" if hides_memory else ""))
    if any(name.startswith("(the origin's") for name in log.names_in(responses.unknown)):
        gaps.append(
            Gap(
                "the VCL replaces Cache-Control, so the log does not show the origin's lifetime. "
                "default_ttl stands in for it."
            )
        )
    return gaps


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
