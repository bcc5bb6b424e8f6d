"""The names of the policies, and the syntax that sets their parameters."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

from cachebench.policies.custom import CustomPolicy, load_class, make_custom, parameters_of
from cachebench.policies.peer import PEER, make_peer, peer_class, peer_parameters
from cachebench.servers import SERVERS
from cachebench.simulator.policy import Policy
from cachebench.support.errors import OptionError, unknown_name

# Modules load on demand, so a replay pays only for the policies that it runs.
POLICIES = {
    "optimal": "policies.hazard.optimal.Optimal",
    "threshold": "policies.hazard.timers.Threshold",
    "ttl": "policies.hazard.timers.Ttl",
    "prefetch": "policies.hazard.timers.Prefetch",
    "fixed-ttl": "policies.hazard.fixed_ttl.FixedTtl",
    "static": "policies.hazard.static.Static",
    "learned": "policies.learned.Learned",
    "learned-prefetch": "policies.learned.LearnedPrefetch",
    "linked": "policies.linked.Linked",
    "lru": "policies.classic.lru.Lru",
    "fifo": "policies.classic.fifo.Fifo",
    "random": "policies.classic.random.Random",
    "clock": "policies.classic.clock.Clock",
    "lfu": "policies.classic.lfu.Lfu",
    "slru": "policies.classic.slru.Slru",
    "2q": "policies.classic.two_q.TwoQ",
    "arc": "policies.classic.arc.Arc",
    "lirs": "policies.classic.lirs.Lirs",
    "sieve": "policies.classic.sieve.Sieve",
    "s3-fifo": "policies.classic.s3_fifo.S3Fifo",
    "w-tinylfu": "policies.classic.w_tinylfu.WTinyLfu",
    "lhd": "policies.classic.lhd.Lhd",
    "gdsf": "policies.classic.gdsf.Gdsf",
    "lfu-da": "policies.classic.lfu_da.LfuDa",
    "lru-k": "policies.classic.lru_k.LruK",
    "clock-pro": "policies.classic.clock_pro.ClockPro",
    "hyperbolic": "policies.classic.hyperbolic.Hyperbolic",
    "lecar": "policies.classic.lecar.Lecar",
    "belady": "policies.bounds.belady.Belady",
    "pfoo-l": "policies.bounds.pfoo.PfooL",
    **SERVERS,
}

_IN_FILE = re.compile(r"(?P<file>.+\.py)(:|$)(?P<rest>.*)")
_BEFORE_SETTINGS = re.compile(r"(.+\.py:)?[^=]+?(?=:[^:]*=)")
_BOOLEANS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def policy_class(name: str) -> type[Policy]:
    if name.lower() not in POLICIES:
        raise unknown_name("policy", name, POLICIES)
    module, attribute = POLICIES[name.lower()].rsplit(".", 1)
    found: type[Policy] = getattr(import_module(f"cachebench.{module}"), attribute)
    return found


def is_policy(policy: Policy, name: str) -> bool:
    """Whether `policy` is the built-in one called `name`, whatever its parameters."""
    return type(policy).__module__ + "." + type(policy).__name__ == f"cachebench.{POLICIES[name]}"


def make_policy(given: str | type[CustomPolicy]) -> Policy:
    """The policy of a class, a `name`, a `file.py:Class` or a `libcachesim:NAME`.

    Text may end in `:parameter=value`.
    """
    if not isinstance(given, str):
        return make_custom(given, {})
    if in_file := _IN_FILE.fullmatch(given.strip()):
        name, *settings = in_file["rest"].split(":")
        custom = load_class(Path(in_file["file"]), name.strip())
        with _about(given):
            return make_custom(custom, _parse_settings(settings, parameters_of(custom), {}))
    name, *settings = given.split(":")
    if name.strip().lower() == PEER:
        with _about(given):
            theirs = peer_class(settings.pop(0).strip() if settings else "")
            return make_peer(theirs, _parse_settings(settings, peer_parameters(theirs), {}))
    kind = policy_class(name.strip())
    with _about(given):
        return kind(**_parse_settings(settings, *_parameters(kind)))


def expand_grid(text: str) -> list[str]:
    """`s3-fifo:small=0.1/0.2` as two names. A value that is valid with its slashes stays whole."""
    name = _BEFORE_SETTINGS.match(text)
    if not name or "/" not in text[name.end() :]:
        return [text]
    choices = []
    for setting in text[name.end() + 1 :].split(":"):
        parameter, _, values = setting.partition("=")
        is_list = "/" in values and not _is_valid(f"{name[0]}:{setting}")
        choices.append([f"{parameter}={v}" for v in values.split("/")] if is_list else [setting])
    return [":".join([name[0], *settings]) for settings in product(*choices)]


def _is_valid(text: str) -> bool:
    try:
        make_policy(text)
    except OptionError:
        return False
    return True


def _parameters(kind: type[Policy]) -> tuple[dict[str, object], dict[str, Mapping[str, Any]]]:
    """The default of each parameter, and what else `parameter` was told."""
    return {f.name: f.default for f in fields(kind)}, {f.name: f.metadata for f in fields(kind)}


@contextmanager
def _about(text: str) -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        raise OptionError(f"-p {text}: {error}") from None


def _parse_settings(
    settings: list[str], defaults: dict[str, object], told: dict[str, Mapping[str, Any]]
) -> dict[str, object]:
    names = {name.replace("_", "-"): name for name in defaults}
    values = {}
    for setting in settings:
        typed, _, value = setting.partition("=")
        typed = typed.strip().replace("_", "-")
        if typed not in names:
            raise unknown_name("parameter", typed, names)
        name = names[typed]
        values[name] = _convert(typed, value.strip(), defaults[name], told.get(name, {}))
    return values


def _convert(parameter: str, value: str, default: object, told: Mapping[str, Any]) -> object:
    if default is None and value.lower() == "none":
        return None
    parse = told.get("parse")
    converted = parse(value) if parse else _like(default, value)
    if converted is None:
        example = told.get("example") or str(default).lower()
        raise OptionError(f"{parameter} cannot be {value!r}. Write it as in {parameter}={example}.")
    return converted


def _like(default: object, value: str) -> object:
    """`value` in the type of `default`, or None."""
    if isinstance(default, bool):
        return _BOOLEANS.get(value.lower())
    if isinstance(default, str):
        return value
    try:
        number = int(value) if isinstance(default, int) else float(value)
    except ValueError:
        return None
    return number if abs(number) < math.inf else None
