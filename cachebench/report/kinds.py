"""The Markov model's kinds of key in words, for the terminal, the pictures and the page."""

from cachebench.report.wording import rounded
from cachebench.support.units import format_duration
from cachebench.trace import logged_requests
from cachebench.traffic.fitting import Fit
from cachebench.traffic.fitting.markov.kinds import Kind

HEADERS = ("kind of key", "share of requests", "share of new keys", "mean gap", "never again")
LEGEND = (
    "A gap is in requests of the whole log. Never again is the chance that a request is "
    "its key's last. Lasting keys stay of their kind for over 30 requests."
)

_HEAT = ((0.03, "hot"), (0.3, "warm"), (float("inf"), "cold"))  # The mean gap, over the keys.
_LIFE = ((3, "fleeting"), (30, "passing"), (float("inf"), "lasting"))


def label(kind: Kind, fit: Fit) -> str:
    keys = fit.trace.items / fit.model.sample
    heat = next(word for most, word in _HEAT if kind.mean_gap / keys <= most)
    life = next(word for most, word in _LIFE if kind.stay <= most)
    return f"{fit.kinds.index(kind) + 1}. {heat}, {kind.rhythm}, {life}"


def rows(fit: Fit) -> list[tuple[str, ...]]:
    return [
        (
            label(kind, fit),
            *map(_share, (kind.request_share, kind.key_share)),
            _gap(kind, fit),
            _share(kind.last_chance),
        )
        for kind in fit.kinds
    ]


def _gap(kind: Kind, fit: Fit) -> str:
    trace, requests = fit.trace, rounded(kind.mean_gap)
    if not (trace.has_clock and trace.duration):
        return requests
    seconds = kind.mean_gap * trace.duration / logged_requests(trace)
    return f"{requests} ({format_duration(seconds)})"


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
