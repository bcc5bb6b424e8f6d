"""What a replay of nginx does not know: unmodelled directives and unlogged variables."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import PurePosixPath

import numpy as np

from cachebench.io.readers.configs import Directive
from cachebench.io.readers.configs.log_formats import access_log_formats
from cachebench.io.readers.fields.variables import STORED_SIZE
from cachebench.io.readers.options import LogFormat
from cachebench.servers.http.gaps import Gap, Lack, lack_for_vary, lacking, listed, possible_cause
from cachebench.servers.http.log import Log
from cachebench.servers.http.values import renumber
from cachebench.servers.nginx.headers import Headers
from cachebench.servers.nginx.preparing import compresses, reaching_the_cache
from cachebench.servers.nginx.routing import Need, Routes
from cachebench.servers.nginx.settings import Rule, Zone
from cachebench.servers.nginx.site import Site
from cachebench.support.arrays import Flags
from cachebench.support.text import printable
from cachebench.trace.events import Status

_USUAL = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" $upstream_cache_status $host $msec $request_time '
    '"$upstream_response_time" "$upstream_http_cache_control"'
)
# Each directive, with the arguments that make it matter.
_UNMODELLED = {
    r"\w+_cache_methods": r"(?i).*\bPOST\b.*",
    r"\w+_cache_convert_head": "(?i)off",
    r"\w+_cache_max_range_offset": ".*",
    r"\w+_cache_purge": r"(?i)(?!(on|off|PURGE|\$\w+)( |$)).*",
    r"(set|rewrite|server_rewrite|access|content)_by_lua\w*|js_content|perl|srcache_\w+": ".*",
    "ssi|mirror|auth_request|add_(before|after)_body": "(?i)(?!off$).*",
    "merge_slashes": "(?i)off",
}
_FEW = 0.005  # Of the requests.


def find_gaps(
    log: Log, site: Site | None, zones: Sequence[Zone], rules: Sequence[Rule], routes: Routes
) -> list[Gap]:
    rule, kept = routes.rule[: log.requests], reaching_the_cache(log, routes)[: log.requests]
    _, numbers = renumber(rule[kept & (rule >= 0)], len(rules))
    used = [rules[number] for number in numbers.tolist()]
    headers = Headers(log, rules, rule.clip(0))
    lacks = [_lack(need, log) for need in routes.needs if not _is_computed(need, site)]
    lacks += _lacking_of_responses(log, headers, used, kept)
    if site is not None and _has_only_the_final_uri(site, log):
        reason = "and has only $uri as it was after rewrite or try_files, which joins other URLs"
        lacks.append(Lack("request_uri", reason, blocks="advice"))
    line = partial(_log_format, site, log)
    gaps = list(lacking(lacks, line, "${}".format))
    if absent := list(_helpful(log, headers, used)):
        gaps.append(possible_cause(absent, lacks, line, "${}".format))
    if site is not None:
        gaps += _unmodelled(site, zones, used, routes.needs)
        gaps += _contradictions(log, site, rules, routes)
    return gaps


def _helpful(log: Log, headers: Headers, used: Sequence[Rule]) -> Iterator[str]:
    for header in ("cache_control", "expires", "vary"):
        if any(rule.obeys(header) and not headers.shows(rule, header) for rule in used):
            yield f"upstream_http_{header}"
    if not log.has("upstream"):
        yield from ("msec", "request_time", "upstream_response_time")


def _has_only_the_final_uri(site: Site, log: Log) -> bool:
    names = set(re.findall(r"\$\{?(\w+)", _own_format(site, log)))
    rewrites = (each.args[1:] for each in site.config.find("rewrite"))
    targets = [words[0] for words in rewrites if words[1:] in ((), ("last",), ("break",)) and words]
    targets += [each.args[-1] for each in site.config.find("try_files") if each.args]
    changes_it = any(target.startswith("/") for target in targets)
    return changes_it and "uri" in names and names.isdisjoint(("request", "request_uri"))


def _is_computed(need: Need, site: Site | None) -> bool:
    return site is not None and need.variable in site.blocks


def _lack(need: Need, log: Log) -> Lack:
    name, directive = need.variable, need.directive
    where = f"{directive.name} ({directive.place})"
    if need.purpose in ("bypass", "no_cache"):
        shown = "taken as empty"
        if log.has_status:
            shown = "judged from the logged cache status"
        return Lack(
            name, f"for {where}, which is {shown}", need.zone, "" if log.has_status else "advice"
        )
    if name == "host" and need.purpose == "route":
        return Lack(name, f"which chooses the server, so all go to {where}", "", "advice")
    if name in ("scheme", "host"):
        return Lack(name, f"for {where}, so all requests are taken to have one", need.zone)
    if need.purpose == "route":
        return Lack(name, f"on the way to {where}, so it is taken as empty", need.zone)
    effect = "so requests that differ only in it share an entry and the hit ratio is too high"
    return Lack(name, f"for {where}, {effect}", need.zone, "advice")


def _lacking_of_responses(
    log: Log, headers: Headers, used: Sequence[Rule], kept: Flags
) -> Iterator[Lack]:
    details = log.trace.details
    has_ranges = details.response is not None and np.mean((details.response == 206)[kept]) > _FEW
    if not log.has_status and details.response is not None:
        effect = "responses that are never stored (Set-Cookie, no-store) count as cacheable"
        yield Lack("upstream_cache_status", f"so {effect}, and the real hit ratio may be lower")
    yield from map(lack_for_vary, headers.variants[1])
    for rule in used:
        if headers.lacks_lifetime(rule):
            effect = "so nothing expires in this replay (or set valid= to the origin's lifetime)"
            reason = f"where no {rule.module}_cache_valid gives a lifetime, {effect}"
            yield Lack("upstream_http_cache_control", reason, rule.zone, "advice")
        elif log.has("sent_http_cache_control") and not headers.shows(rule, "cache_control"):
            reason = "since expires or add_header replaces what the origin sent"
            yield Lack("upstream_http_cache_control", reason, rule.zone)
        sizes = ("upstream_response_length", "upstream_http_content_length")
        if compresses(rule) and not any(map(log.has, sizes)):
            reason = "since the cache holds bodies before compression, and so more than is shown"
            yield Lack(sizes[0], reason, rule.zone, "memory")
        if has_ranges and not _shows_ranges(log, rule):
            reason = "since a range does not show its file's size or its slices"
            yield Lack("sent_http_content_range", reason, rule.zone, "memory")


def _shows_ranges(log: Log, rule: Rule) -> bool:
    is_sized = log.trace.source.columns.get("size") == STORED_SIZE
    is_placed = log.has("sent_http_content_range") or log.has("http_range")
    return is_sized and (is_placed or not rule.slice)


def _unmodelled(
    site: Site, zones: Sequence[Zone], used: Sequence[Rule], needs: Sequence[Need]
) -> Iterator[Gap]:
    found: dict[str, dict[str, None]] = {}

    def add(directive: Directive, shown: str, zone: str) -> None:
        found.setdefault(f"{printable(shown, 50)} ({directive.place})", {})[zone] = None

    for rule in used:
        for line in (lines[-1] for lines in rule.given.values()):
            words = " ".join(line.args)
            for name, arguments in _UNMODELLED.items():
                if re.fullmatch(name, line.name) and re.fullmatch(arguments, words, re.DOTALL):
                    add(line, f"{line.name} {words}".strip(), rule.zone)
    for zone in (each for each in zones if any(rule.zone == each.name for rule in used)):
        for word in zone.directive.args if zone.directive else ():
            if zone.directive and word.startswith("min_free="):
                add(zone.directive, word, zone.name)
    for need in (each for each in needs if each.variable in site.blocks):
        block = site.blocks[need.variable]
        add(block, f"{block.name} ${need.variable}", need.zone)
    if found:
        touched = tuple({zone: None for names in found.values() for zone in names})
        yield Gap(f"not modelled, and so left out: {listed(found, 20)}.", touched)


def _contradictions(log: Log, site: Site, rules: Sequence[Rule], routes: Routes) -> Iterator[Gap]:
    """Where the configuration and the log's own statuses disagree on what has a cache."""
    rule = routes.rule[: log.requests]
    is_cached = rule >= 0
    if not is_cached.any():
        yield Gap(f"{site.file} sends none of the log's requests to a cache.", blocks="advice")
        return
    for each in rules:
        if not each.buffering and (lines := each.lines("buffering")):
            yield Gap(
                f"{lines[-1].place}: nothing is stored with {lines[-1].name} off.", (each.zone,)
            )
    may_be_a_file = routes.may_be_a_file[: log.requests] & is_cached
    if not log.has_status:
        if may_be_a_file.any():
            yield Gap(
                f"{np.mean(may_be_a_file):.0%} of the lines reach a cache only if no file answers "
                "them, and the log does not show which do. All are taken to reach it."
            )
        return
    has_status = np.asarray(log.status != Status.UNKNOWN)
    if np.mean(astray := has_status & ~is_cached) > _FEW:
        yield Gap(
            f"{np.mean(astray):.0%} of the lines, such as {_example(log, astray)}, have a cache "
            f"status, but {site.file} gives them no zone. They count as misses.",
            blocks="advice",
        )
    ever = np.bincount(rule[is_cached], has_status[is_cached], len(rules))
    if np.mean(silent := is_cached & ~may_be_a_file & (ever[rule.clip(0)] == 0)) > _FEW:
        yield Gap(
            f"{np.mean(silent):.0%} of the lines, such as {_example(log, silent)}, have a zone in "
            f"{site.file} but no cache status, and are left out. To see them cached, pass "
            "--status-col none."
        )


def _example(log: Log, rows: Flags) -> str:
    return printable(log.url.texts[int(log.url.codes[int(np.argmax(rows))])], 60)


def _own_format(site: Site, log: Log) -> str:
    """Of the formats that have all which the log has, the one for its file or else the first."""
    files = [PurePosixPath(file).name for file in log.trace.source.files]
    clock = log.trace.source.columns.get("time", "")

    def fit(one: LogFormat) -> tuple[bool, bool, bool]:
        has_status = "upstream_cache_status" in one.text
        is_named = any(file.startswith(one.files) for file in files)
        return has_status == log.has("upstream_cache_status"), is_named, clock in one.text

    return max(access_log_formats(site.config), key=fit).text.replace("$remote_ident", "-")


def _log_format(site: Site | None, log: Log, names: Sequence[str]) -> str:
    """The format that wrote this log, as far as that is known, with these variables added."""
    text, title = _USUAL, ["cache"]
    if site is not None:
        text = _own_format(site, log)
        for line in site.config.find("log_format"):
            name, *words = line.args or ("",)
            escapes = [word for word in words[:1] if word.startswith("escape=")]
            title = [name, *escapes] if "".join(words[len(escapes) :]) == text else title
    names = [name for name in names if not re.search(rf"\${name}\b", text)]
    if text.rstrip().endswith("}"):
        text = text.rstrip()[:-1] + "".join(f',"{name}":"${name}"' for name in names) + "}"
    else:
        text += "".join(f' "${name}"' for name in names)
    quoted = text.replace("\\", "\\\\").replace("'", "\\'").replace("\t", "\\t")
    return f"log_format {printable(' '.join(title), 80)} '{printable(quoted, 10_000)}';"
