"""What a policy is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from cachebench.simulator.setup import FETCHING, VALIDITY, Feature, Setup
from cachebench.support.arrays import Flags, Floats, Integers, Items, Records, frozen
from cachebench.support.errors import OptionError
from cachebench.support.memo import Memo
from cachebench.support.units import parse_duration
from cachebench.trace import Trace
from cachebench.trace.events import Codes

if TYPE_CHECKING:
    from cachebench.traffic.models.markov import Markov
    from cachebench.traffic.models.scale import Model

UNIT_SIZES: Integers = frozen([], np.int64)
UNIT_COSTS: Floats = frozen([], np.float64)

REFETCH = np.dtype([("time", "f8"), ("item", "i8"), ("bytes", "i8")])
"""A trip to the origin that is no request's miss."""
STAY = np.dtype(
    [
        ("item", "i4"),
        ("cause", "u1"),
        ("request", "i8"),
        ("room", "i8"),
        ("entered", "f8"),
        ("left", "f8"),
    ]
)
"""An item's time in the cache, and the `Cause` of its leaving. One that never left has infinity.

`request` is the one that brought the item, or the next after a write that did.
"""
HOLDING = np.dtype([("entered", "f8"), ("area", "f8"), ("lives", "f8"), ("evictions", "f8")])
"""An item's stays after the warm-up, summed: room times seconds, and the ages at its evictions."""


class Basis(Enum):
    """What a policy's decisions rest on."""

    PAST = auto()
    CALIBRATION = auto()  # A setting tuned on requests, with no need of a fitted model.
    MODEL = auto()
    FUTURE = auto()

    @property
    def needs_beliefs(self) -> bool:
        return self in (Basis.CALIBRATION, Basis.MODEL)


class Cause(IntEnum):
    """Why a request missed."""

    FIRST = 0
    EVICTED = 1
    EXPIRED = 2
    INVALIDATED = 3
    UNCACHEABLE = 4
    NOT_ADMITTED = 5
    BROKEN_CHAIN = 6


class Answer(IntEnum):
    """How a request was answered, beyond being a hit or a miss."""

    PLAIN = 0
    STALE = 1  # A hit on a copy that had expired.
    WAITED = 2  # A hit that waited for another request's fetch.
    REVALIDATED = 3  # A miss that moved no body.


@dataclass(frozen=True, eq=False)
class Beliefs:
    """What a policy knows in advance, beyond the requests that it has seen."""

    model: "Model | None" = None
    rate: Floats | None = None
    """The model's rate for each item of the replayed trace."""
    training: Trace | None = None
    """The requests to calibrate on: the replayed trace or its head. None with a given model."""
    tables: "Sequence[Markov]" = ()
    """A fitted Markov model, in place of `model`: its tables, or those for each `part`."""
    part: Codes | None = None
    """Which of `tables` holds for each item of the replayed trace, if there are several."""
    has_steady_load: bool = True
    """If so, a timer's occupancy is averaged over seconds, and otherwise over requests."""
    cross_validated: "Beliefs | None" = None
    """The same, if each key's model were fitted on other keys."""


@dataclass(frozen=True, eq=False)
class Run:
    """One trace at one capacity."""

    trace: Trace
    capacity: int
    in_bytes: bool = False
    first_scored: int = 0
    """The first request after the warm-up. Prefetches and occupancy count from its instant."""
    seed: int = 0
    beliefs: Beliefs = field(default_factory=Beliefs)
    progress: Integers = field(default_factory=lambda: np.zeros(2, np.int64))
    """Shared with the caller while a kernel runs: see `buffers.report_progress`."""
    setup: Setup = field(default_factory=Setup)
    costs: Floats = field(default_factory=lambda: UNIT_COSTS)
    """What a miss costs for each item, or `UNIT_COSTS` when all cost the same."""
    shared: Memo = field(default_factory=Memo)
    """Work that all the runs of one replay share. A name says which trace it is for."""
    logs_stays: bool = False
    """Whether the outcome is to have `stays`."""
    sums_stays: bool = False
    """Whether `holdings` will do in their place, where those are quicker."""

    @property
    def is_plain(self) -> bool:
        """Whether every request is a read, and an item leaves only when it is evicted."""
        setup = self.setup
        is_arranged = setup.admission or setup.prefix or setup.second_tier
        return not is_arranged and not setup.can_invalidate(self.trace)

    @property
    def sizes(self) -> Integers:
        """The room that each item takes, or `UNIT_SIZES` when each takes 1."""
        return self.trace.size if self.in_bytes and self.trace.size is not None else UNIT_SIZES

    def room(self, share: float) -> int:
        """A share of the capacity, rounded down."""
        return int(min(share * self.capacity, 2**62))


@dataclass(frozen=True, eq=False)
class SecondTierOutcome:
    hits: Flags
    """Which of the hits were in the second tier."""
    writes: int
    """The items written to it after the warm-up."""
    bytes_written: int


@dataclass(frozen=True, eq=False)
class FleetOutcome:
    names: tuple[str, ...]
    node_of: Items
    """For each request, its node's place in `names`."""
    edge: "Outcome"
    """That of the nodes together, before any shield."""
    occupancy: tuple[tuple[float | None, int | None], ...]
    """Each node's mean and peak."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """Which requests hit, and what only the policy can know. None stands for not counted."""

    hits: Flags
    prefetches: int | None = 0
    mean_occupancy: float | None = None
    """Averaged over time, in the capacity's unit."""
    peak_occupancy: int | None = None
    threshold: float | None = None
    """The hazard above which items were stored, in requests a second (a byte, with sizes)."""
    timer: float | None = None
    """The one timer that all items shared, in seconds."""
    warnings: tuple[str, ...] = ()
    hindsight_hits: Floats | None = None
    """For each item, the scored hits that it loses if its model is fitted on other keys."""
    causes: Codes | None = None
    """The `Cause` of each miss. Without it, a miss is an item's first request or an eviction's."""
    second_tier: SecondTierOutcome | None = None
    estimated_prefetches: int | None = None
    """For a policy whose prefetches can be estimated, but not counted."""
    answers: Codes | None = None
    """The `Answer` to each request. Without it, all are plain."""
    refetches: Records | None = None
    """A `REFETCH` for each of `prefetches`, the warm-up's too, where they are all known."""
    stays: Records | None = None
    """A `STAY` for each time that an item was stored, if the run asked and the policy can tell."""
    holdings: Records | None = None
    """A `HOLDING` for each item."""
    fetched_bytes: Integers | None = None
    """What a miss of each request moves from the origin, if that is not its item's size."""
    statistics: Mapping[str, float] = field(default_factory=dict)
    """A server's own counts."""
    fleet: FleetOutcome | None = None
    failure: str | None = None
    """Why the policy could not finish, if that is to cost only this row."""


@dataclass(frozen=True)
class Policy(ABC):
    """A rule for what to keep. Its parameters are its fields, each made by `parameter`.

    The first line of a subclass's docstring is what `cachebench policies` shows.
    """

    basis: ClassVar[Basis] = Basis.PAST
    prefetches: ClassVar[bool] = False
    """Whether it may load an item that is not being requested."""
    hard_capacity: ClassVar[bool] = True
    """False if it holds the capacity only on average."""
    is_quick: ClassVar[bool] = True
    """False if it takes many times as long as LRU, so that other rows should not wait for it."""
    takes_seed: ClassVar[bool] = True
    """False if it makes random choices that `Run.seed` does not reach."""
    honours: ClassVar[Feature] = VALIDITY | FETCHING
    """The features that it works with. The others are refused."""
    tracks_validity: ClassVar[bool] = False
    """Whether `replay` applies expiry and writes. If not, `validity` takes back the hits."""

    @property
    def attributes(self) -> Sequence[str]:
        """The columns that it reads, where the log has them."""
        return ()

    @abstractmethod
    def replay(self, run: Run) -> Outcome: ...

    def shares_work(self, runs: Sequence[Run]) -> bool:
        """Whether `replay_curve` is quicker for these capacities than a replay of each."""
        return False

    def replay_curve(self, runs: Sequence[Run]) -> Iterator[Outcome]:
        """The outcomes of runs that differ only in capacity, in order. They share `progress`."""
        return map(self.replay, runs)

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise OptionError(f"{name}={getattr(self, name)} is out of range: give {expected}.")

    def _require_share(self, name: str) -> None:
        self._require(name, 0 <= getattr(self, name) <= 1, "a share from 0 to 1")


def parameter(
    default: bool | float | str | None,
    meaning: str,
    parse: Callable[[str], object] | None = None,
    example: str | None = None,
) -> Any:
    """A field that users set as in `s3-fifo:small=0.2`.

    It takes the type of its default, unless `parse` reads it: that returns None for bad text, and
    the user is then shown `example`. A default of None stands for not set, and is typed as `none`.
    """
    metadata = {"meaning": meaning, "parse": parse, "example": example}
    return field(default=default, metadata=metadata)


def duration(default: float | None, meaning: str) -> Any:
    """A parameter in seconds, which users set as in `fixed-ttl:ttl=60min`."""
    return parameter(default, meaning, _parse_seconds, "60min")


def _parse_seconds(text: str) -> float | None:
    return parse_duration(text if text[-1:].isalpha() else f"{text}s")
