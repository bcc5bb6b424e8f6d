"""Where a changed URL goes in a location's key, and what could make that unsafe."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cachebench.io.readers.configs import Config, Directive
from cachebench.servers.nginx import Rule

_URL, _QUERY = "$request_uri", "$is_args$args"
_SOURCES = (
    (_URL, re.compile(r"\$request_uri\b|\$\{request_uri\}")),
    (_QUERY, re.compile(r"(?:\$is_args)?\$(?:args|query_string)\b")),
)
_PASS = re.compile(r"(https?)://[^/$]+(/[\w./-]*)?", re.ASCII)
_READ_BEFORE_THE_KEY = ("rewrite", "return", "set", "if", "location", "try_files", "alias")
_ADDS_SUBREQUESTS = ("ssi", "add_before_body", "add_after_body")
_NAMES_A_URI = {"try_files": -1, "error_page": -1, "auth_request": 0, "mirror": 0}


class KeySlot(NamedTuple):
    """A key's text around the variable that holds the URL or its query."""

    source: str
    parts: tuple[str, ...]

    def filled(self, variable: str) -> str:
        return "".join(
            part
            if at == 0
            else (f"${{{variable}}}" if re.match(r"\w", part) else f"${variable}") + part
            for at, part in enumerate(self.parts)
        )


PLAIN_SLOT = KeySlot(_URL, ("$scheme$host", ""))


def key_slot(rule: Rule, config: Config) -> KeySlot | None:
    """None if the key takes the URL through some other variable, or not at all."""
    for key in rule.given.get(f"{rule.module}_cache_key", ())[:1]:
        text = config.texts[key.file][slice(*key.spans[0])]
        slots = (KeySlot(source, tuple(found.split(text))) for source, found in _SOURCES)
        return next((slot for slot in slots if len(slot.parts) > 1), None)
    if rule.module != "proxy":
        return None
    found = _PASS.fullmatch(_upstream(rule))
    if found is None or rule.block is None:
        return PLAIN_SLOT
    if found[2] is None:  # Just nginx's own key, so that the files on the disk stay in use.
        return KeySlot(_URL, (f"{found[1]}://$proxy_host", ""))
    place = re.sub(r"[^\w./-]", "_", rule.block.args[-1])
    return KeySlot(_URL, (f"$proxy_host{found[2]}:{place}:", ""))


def key_hazard(rule: Rule, config: Config) -> Directive | None:
    """A directive under which a key from a `map` may not stand for the response as today's does."""
    return next(_hazards(rule, config), None)


def _hazards(rule: Rule, config: Config) -> Iterator[Directive]:
    for directives in rule.given.values():  # A map's expression overwrites $1 to $9.
        for each in directives:
            is_late = each.name not in _READ_BEFORE_THE_KEY and not each.name.endswith("_pass")
            if is_late and any(re.search(r"\$\{?[1-9]", word) for word in each.args):
                yield each
    server = server_of(rule, config)
    slot = key_slot(rule, config)
    follows_rewrites = f"{rule.module}_cache_key" not in rule.given or (
        slot and slot.source != _URL
    )
    if server is None or not follows_rewrites:
        return
    if "$" in _upstream(rule):
        yield from rule.given["proxy_pass"]
    yield from (each for each in rule.given.get("ssi", ()) if each.args == ("on",))
    uncached = {
        block.args[-1]
        for block in server.walk()
        if block.name == "location"
        and block.args[:1] == ("=",)
        and not any(each.name.endswith("_cache") for each in block.children)
    }
    yield from (each for each in server.walk() if _changes_uri(each, uncached))


def _changes_uri(directive: Directive, uncached: set[str]) -> bool:
    """nginx's default key follows such a change, and `$request_uri` does not."""
    name, args = directive.name, directive.args
    if not args:
        return False
    if name == "rewrite":
        return args[-1] not in ("redirect", "permanent")
    if name in _NAMES_A_URI:
        target = args[_NAMES_A_URI[name]]
        return target.startswith(("/", "$")) and target not in uncached
    return (name, args[0]) == ("set", "$args") or (name in _ADDS_SUBREQUESTS and args[0] != "off")


def server_of(rule: Rule, config: Config) -> Directive | None:
    servers = (each for each in config.find("server") if each.children)
    return next((s for s in servers if any(each == rule.block for each in s.walk())), None)


def _upstream(rule: Rule) -> str:
    return next((each.args[0] for each in rule.given.get("proxy_pass", ()) if each.args), "")
