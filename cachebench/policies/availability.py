"""Where a policy can be had ready-made. Each entry rests on the product's documents or source."""

from dataclasses import fields
from typing import NamedTuple

from cachebench.policies.registry import is_policy, make_policy
from cachebench.servers import SERVERS
from cachebench.simulator.policy import Policy


class _Offer(NamedTuple):
    policy: str
    where: str
    settable: tuple[str, ...] = ()
    """The parameters that the product lets its users set. The rest must be as in `policy`."""


_OFFERS = (
    _Offer("lru", "cachetools, moka and Squid"),
    _Offer("fifo", "cachetools and foyer"),
    _Offer("random", "cachetools and Redis"),
    _Offer("lfu", "cachetools (Python)"),
    _Offer("arc", "golang-lru (Go)"),
    _Offer("sieve", "foyer (Rust)"),
    _Offer("s3-fifo", "foyer (Rust)", ("small", "ghost", "promote")),
    _Offer("gdsf", "Squid (heap GDSF)"),
    _Offer("lfu-da", "Squid (heap LFUDA)"),
    _Offer("w-tinylfu:adaptive=true", "Caffeine and theine"),
    _Offer("w-tinylfu:window=0:protected=0", "moka (Rust)"),
    _Offer("w-tinylfu", "foyer and, nearly, Caffeine"),
    _Offer("w-tinylfu", "foyer (Rust)", ("window", "protected")),
)
_SPELLINGS = {"varnish": "Varnish", "redis": "Redis"}


def ready_made(policy: Policy) -> str | None:
    """Others' products that have `policy` with its parameters, as words to follow "in"."""
    for name in SERVERS:
        if is_policy(policy, name):
            return _SPELLINGS.get(name, name)
    return next((offer.where for offer in _OFFERS if _covers(offer, policy)), None)


def _covers(offer: _Offer, policy: Policy) -> bool:
    if not is_policy(policy, offer.policy.partition(":")[0]):
        return False
    offered = make_policy(offer.policy)
    fixed = (field.name for field in fields(offered) if field.name not in offer.settable)
    return all(getattr(policy, name) == getattr(offered, name) for name in fixed)
