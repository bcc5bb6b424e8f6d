"""The variables that a web cache's configuration reads, so that a log can keep them."""

import re
from collections.abc import Iterator

from cachebench.io.readers.configs import Config, Directive
from cachebench.io.readers.configs.vcl import Program
from cachebench.io.readers.fields.variables import PURGES, WEB_VARIABLES

VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\d|\w+))", re.ASCII)

_DECIDES = re.compile(r"\w+_(cache|cache_key|cache_bypass|no_cache|pass)|set|if|rewrite|try_files")
_BLOCKS = ("map", "geo", "split_clients")
_IN_VCL = {
    "req.method": "request_method",
    "bereq.method": "request_method",
    "client.ip": "remote_addr",
}


def variables_of(config: Config) -> tuple[str, ...]:
    """The attributes that a model of this server wants. There are none if it has no web cache."""
    if config.program is not None:
        return (*WEB_VARIABLES, PURGES, "sent_http_age", *_of_vcl(config.program))
    directives = [each for top in config.directives for each in top.walk()]
    if not any(each.name.endswith("_cache_path") for each in directives):
        return ()
    wanted = [*WEB_VARIABLES, "server_port", "scheme"]
    for name in sorted(deciding_variables(config)):
        wanted += [name, name.replace("binary_", "").replace("upstream_http_", "sent_http_")]
    names = {each.name.rpartition("_cache_")[2] for each in directives}
    wanted += ["sent_http_content_range", "http_range", "body_bytes_sent"] * ("slice" in names)
    wanted += ["upstream_response_length", "upstream_http_content_length"] * bool(
        names & {"gzip", "brotli", "zstd"}
    )
    wanted += [PURGES] * ("purge" in names)
    # These come from the key, or would cost a text for every request.
    unwanted = {"host", "uri", "request_uri", "args", "query_string", "request", "msec"}
    return tuple(name for name in dict.fromkeys(wanted) if name not in unwanted)


def deciding_variables(config: Config) -> frozenset[str]:
    """Those on which an nginx.conf's routes, keys and bypasses rest, also by way of maps."""
    directives = [each for top in config.directives for each in top.walk()]
    blocks = {
        each.args[-1].lstrip("$").lower(): each
        for each in directives
        if each.name in _BLOCKS and each.args
    }
    waiting = [name for each in directives if _DECIDES.fullmatch(each.name) for name in _in(each)]
    found = set()
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            if name in blocks:
                waiting += [inner for each in blocks[name].walk() for inner in _in(each)]
                waiting += ["remote_addr"] * (blocks[name].name == "geo")
    return frozenset(found)


def _in(directive: Directive) -> Iterator[str]:
    for word in directive.args:
        yield from ((found[1] or found[2]).lower() for found in VARIABLE.finditer(word))


def _of_vcl(program: Program) -> Iterator[str]:
    for name in sorted(program.names()):
        holder, _, header = name.lower().replace("-", "_").partition(".http.")
        if header and header != "host":
            yield f"{'sent_' * (holder == 'beresp')}http_{header}"
        elif name in _IN_VCL:
            yield _IN_VCL[name]
