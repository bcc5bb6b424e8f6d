"""The steps of a policy in plain Python. The replay keeps the contents, and checks them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cachebench.policies.hooks import CustomPolicy, Request
from cachebench.policies.request_attributes import RequestAttributes
from cachebench.simulator.alarms import NO_ITEM
from cachebench.simulator.buffers import ReplayBuffers, make_buffers, outcome_of, record
from cachebench.simulator.causes import EVICTED, FIRST, HELD, NOT_ADMITTED
from cachebench.simulator.events import all_keys, stream_of
from cachebench.simulator.loop import Access, Space, has_versions, needs_events, replay_steps
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.prefetching import PrefetchingSteps
from cachebench.support.arrays import Flags, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.spilling import long_array

_BATCH = 2**14


class BreachError(Exception):
    """A custom policy broke a rule of the replay."""


def replay_hooks(
    run: Run, make: Callable[[int], CustomPolicy], columns: Sequence[str], prefetches: bool
) -> Outcome:
    """Replay the policies that `make` gives for a capacity."""
    attributes = RequestAttributes(run, columns) if columns else None
    if not prefetches and not needs_events(run, with_versions=True):
        return _replay_reads(run, _Hooks(make(run.capacity), run.capacity), attributes)
    keys, start, made = all_keys(run.trace), float(run.trace.time[0]), []
    names = (
        keys.gather(stream_of(run, with_versions=True).owners) if has_versions(run) else keys
    ).to_list()

    def make_steps(space: Space) -> _Steps:
        made.append(_Steps(make(space.capacity), space.capacity, names, start, attributes))
        return made[-1]

    outcome = replay_steps(
        run, make_steps, compiled=False, with_versions=True, prefetching=prefetches
    )
    return replace(outcome, warnings=tuple(w for steps in made for w in steps.warnings()))


class _Hooks:
    """A custom policy, and what it believes that it holds."""

    def __init__(self, policy: CustomPolicy, capacity: int) -> None:
        self.policy, self.capacity = policy, capacity
        self.held: dict[str, int] = {}

    def ask_admit(self, request: Request) -> bool:
        answer: bool | None = self.policy.admit(request)
        if answer is None:
            raise BreachError("returned None from admit. Return True or False.")
        return answer

    def ask_victim(self, request: Request) -> str:
        key: str | None = self.policy.evict(request)
        if key is None:
            raise BreachError(
                f"would exceed its capacity of {self.capacity:,}: evict returned None when "
                f"{request.key!r} needed room. Return the key of a held item."
            )
        if not isinstance(key, str) or key not in self.held:
            raise BreachError(
                f"evicted {key!r:.80}, which it does not hold, to make room for {request.key!r}. "
                "Return a key that on_insert was given and that has not been evicted since."
            )
        return key


class _Steps(_Hooks, PrefetchingSteps):
    """The hooks as steps for the loop. `held` gives each key's item."""

    def __init__(
        self,
        policy: CustomPolicy,
        capacity: int,
        keys: list[str],
        start: float,
        attributes: RequestAttributes | None,
    ) -> None:
        super().__init__(policy, capacity)
        self.keys, self.start, self.attributes = keys, start, attributes
        self.is_told = type(policy).on_remove is not CustomPolicy.on_remove
        self.hidden: set[int] = set()  # Removed, without the policy's knowing.
        self.has_hidden = False
        self.requested: dict[str, int] = {}
        self.wanted: Iterator[str] = iter(())
        self.fetching = NO_ITEM
        self.has_wanted_unknown = False

    def warnings(self) -> Iterator[str]:
        name = type(self.policy).__name__
        if self.has_hidden:
            yield (
                f"{name} has no on_remove, so it was not told of items that expired, were deleted "
                "or changed tier. Their room was freed all the same."
            )
        if self.has_wanted_unknown:
            yield (
                f"{name} asked to prefetch keys that had not yet been requested. They were passed "
                "over, since no policy stores an item before its first request."
            )

    def after_request(self, access: Access) -> None:
        self.requested[self.keys[access.item]] = access.item
        wanted = self.policy.prefetch(self._request(access))
        if isinstance(wanted, str) or not isinstance(wanted, Iterable | None):
            raise BreachError(f"returned {wanted!r:.80} from prefetch. Return a list of keys.")
        self.wanted = iter([] if wanted is None else list(wanted))

    def prefetch(self, access: Access) -> int:
        self.fetching = NO_ITEM
        for key in self.wanted:
            if not isinstance(key, str):
                raise BreachError(f"asked to prefetch {key!r:.80}. Keys are text.")
            if key in self.requested:
                self.fetching = self.requested[key]
                break
            self.has_wanted_unknown = True
        return self.fetching

    def holds(self, item: int) -> bool:
        return self.held.get(self.keys[item]) == item and item not in self.hidden

    def admits(self, access: Access) -> bool:
        return self.keys[access.item] in self.held or self.ask_admit(self._request(access))

    def on_hit(self, access: Access) -> None:
        self.policy.on_hit(self._request(access))

    def evict(self, access: Access) -> int:
        while (item := self.held.pop(self.ask_victim(self._request(access)))) in self.hidden:
            self.hidden.remove(item)
        return item

    def on_insert(self, access: Access) -> None:
        believed = self.held.get(key := self.keys[access.item])
        self.held[key] = access.item
        if believed is None:
            self.policy.on_insert(self._request(access))
        else:
            self.hidden.remove(believed)
            self.on_hit(access)

    def on_remove(self, item: int, now: int) -> None:
        if self.is_told:
            del self.held[self.keys[item]]
            self.policy.on_remove(self.keys[item])
        else:
            self.hidden.add(item)
            self.has_hidden = True

    def look_ahead(self, item: int) -> None:
        pass

    def on_chain(self, blocks: Items) -> None:
        pass

    def observe(self, access: Access) -> None:
        pass

    def on_miss(self, access: Access) -> None:
        pass

    def _request(self, access: Access) -> Request:
        request = Request(self.keys[access.item], float(access.time) - self.start, int(access.size))
        if access.item == self.fetching:
            request.is_prefetch = True
        if self.attributes:
            request.attributes = self.attributes.of_access(access)
        return request


def _replay_reads(run: Run, hooks: _Hooks, attributes: RequestAttributes | None) -> Outcome:
    """Uncompiled, the general loop is many times slower than this. `held` gives each key's size."""
    buffers, causes = make_buffers(run), long_array(run.trace.requests, np.uint8)
    policy, held, capacity, used = hooks.policy, hooks.held, run.capacity, 0
    fates = bytearray([FIRST]) * run.trace.items
    for first, requests in _batches(run):
        found, rooms = [], []
        if attributes:
            requests = attributes.attached(requests, first)
        for item, request in zip(
            buffers.items[first : first + _BATCH].tolist(), requests, strict=True
        ):
            if request.key in held:
                found.append(HELD)
                policy.on_hit(request)
            else:
                found.append(fates[item])
                fits = request.size <= capacity
                fates[item] = NOT_ADMITTED if fits and not hooks.ask_admit(request) else EVICTED
                if fits and fates[item] == EVICTED:
                    used += request.size
                    while used > capacity:
                        used -= held.pop(hooks.ask_victim(request))
                    held[request.key] = request.size
                    policy.on_insert(request)
            rooms.append(used)
        batch = causes[first : first + _BATCH]
        batch[:] = found
        _record_batch(buffers, first, batch == HELD, np.array(rooms, np.int64))
        batch[batch == HELD] = 0
    return replace(outcome_of(buffers), causes=causes)


def _batches(run: Run) -> Iterator[tuple[int, Iterator[Request]]]:
    trace = run.trace
    for first in range(0, trace.requests, _BATCH):
        items = trace.item[first : first + _BATCH]
        times = trace.time[first : first + _BATCH] - trace.time[0]
        sizes = run.sizes[items].tolist() if len(run.sizes) else [1] * len(items)
        yield first, map(Request, trace.keys.gather(items).to_list(), times.tolist(), sizes)


@kernel
def _record_batch(buffers: ReplayBuffers, first: int, hits: Flags, used: Integers) -> None:
    for offset in range(len(hits)):
        record(buffers, first + offset, hits[offset], used[offset])
