import asyncio
import inspect
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cachebench import Cache, CachebenchError, cached


def wait_for_waiters(function, count):
    while sum(flight.waiters for flight in list(function.cache._flights.values())) < count:
        time.sleep(0.001)


def test_it_reads_like_lru_cache():
    @cached(2, "lru")
    def scale(number, by=1, plus=0):
        """Doc."""
        return number * by + plus or None

    assert [scale(n) for n in (0, 2, 0, 3, 0, 2)] == [None, 2, None, 3, None, 2]
    assert scale.cache_info() == (2, 4, 2, 2)
    assert (scale(1, by=2, plus=3), scale(1, plus=3, by=2), scale(1, 3, 2)) == (5, 5, 5)
    assert scale.cache_info().hits == 3
    assert scale.cache.pop(scale.cache_key(1, by=2, plus=3)) == 5
    scale.cache_clear()
    assert (scale.cache_info(), scale.__doc__, scale.__wrapped__(4)) == ((0, 0, 2, 0), "Doc.", 4)


def test_it_takes_a_method_a_key_or_no_arguments():
    class Shop:
        @cached(5, "lru", key=lambda self, item: item)
        def price(self, item):
            return [item]

    assert Shop().price(1) is Shop().price(1)
    assert cached(abs)(-2) == 2


@pytest.mark.parametrize("fails", [False, True])
def test_twenty_threads_compute_once_and_share_an_exception_that_is_not_cached(fails):
    calls = []

    @cached(5, "lru")
    def slow(key):
        calls.append(key)
        wait_for_waiters(slow, 19 * (len(calls) == 1))
        return 1 / (not fails or len(calls) > 1)

    with ThreadPoolExecutor(20) as pool:
        futures = [pool.submit(slow, "a") for _ in range(20)]
    assert [type(f.exception() or f.result()) for f in futures] == [
        ZeroDivisionError if fails else float
    ] * 20
    assert (len(calls), slow.cache.stats().waited_hits) == (1, 0 if fails else 19)
    assert (slow("a"), len(calls)) == (1, 1 + fails)


@pytest.mark.parametrize("fails", [False, True])
def test_and_so_do_twenty_coroutines(fails):
    calls = []

    @cached(5, "lru")
    async def slow(key):
        calls.append(key)
        await asyncio.sleep(0)
        return 1 / (not fails or len(calls) > 1)

    async def overlap():
        return await asyncio.gather(*(slow("a") for _ in range(20)), return_exceptions=True)

    assert inspect.iscoroutinefunction(slow)
    assert list(map(type, asyncio.run(overlap()))) == [ZeroDivisionError if fails else float] * 20
    assert (len(calls), asyncio.run(slow("a")), len(calls)) == (1, 1, 1 + fails)


def test_coroutines_on_several_loops_compute_once():
    @cached(5, "lru")
    async def slow():
        await asyncio.to_thread(wait_for_waiters, slow, 3)
        return object()

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: asyncio.run(slow()), range(4)))) == 1


def test_a_computation_is_cancelled_only_when_all_of_its_callers_are():
    ends = []

    @cached(5, "lru")
    async def slow(go):
        try:
            return await go.wait()
        finally:
            ends.append(go.is_set())

    async def cancel(count):
        go = asyncio.Event()
        callers = [asyncio.create_task(slow(go)) for _ in range(2)]
        for step in range(9):
            if step == 3:
                for caller in callers[:count]:
                    caller.cancel()
            await asyncio.sleep(0)
        go.set()
        return await slow(go)

    assert (asyncio.run(cancel(1)), ends) == (True, [True])
    assert (asyncio.run(cancel(2)), ends) == (True, [True, False, True])


def test_a_coroutine_that_is_cancelled_from_within_is_not_tried_for_ever():
    @cached(5, "lru")
    async def doomed():
        raise asyncio.CancelledError

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(doomed())


def test_a_stale_coroutine_is_refetched_in_a_task(clock):
    @cached(5, "lru", ttl=1, stale=9, timer=clock)
    async def now():
        return clock.now

    async def read():
        first, clock.now = await now(), 5
        stale = await now()
        await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()})
        return first, stale, await now()

    assert asyncio.run(read()) == (0, 0, 5)


def test_a_call_may_call_itself_with_its_own_key():
    tries = iter(range(4))

    @cached(5, "lru")
    def retry():
        return next(tries) or retry()

    @cached(5, "lru")
    async def again():
        return await again() if next(tries) == 2 else "done"

    assert (retry(), retry(), asyncio.run(again())) == (1, 1, "done")


@pytest.mark.parametrize("change", [Cache.clear, lambda cache: cache.pop("a", None)])
def test_a_value_computed_from_before_an_invalidation_is_not_stored(change):
    cache = Cache(5, "lru")
    assert cache.fetch("a", lambda: change(cache) or "old") == "old"
    assert cache.fetch("a", lambda: "new") == "new"


def test_a_value_with_a_bad_size_fails_its_call_and_no_later_one():
    cache = Cache(5, "lru", getsizeof=len)
    with pytest.raises(TypeError):
        cache.fetch("a", lambda: 1)
    assert cache.fetch("a", lambda: "x") == "x"


def test_a_generator_is_refused():
    with pytest.raises(CachebenchError, match="only once"):
        cached(5, "lru")(lambda: (yield))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_no_child_hangs_after_a_fork_under_a_busy_writer():
    cache, began, stop = Cache(50, "lru", ttl=60), threading.Event(), threading.Event()

    def write():
        while not stop.is_set():
            cache.update(dict.fromkeys(range(99)))

    def child():
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(20)
        is_whole = len(cache) == cache.used == 50
        return is_whole and cache.fetch("in flight", lambda: 1) == cache["in flight"] == 1

    with ThreadPoolExecutor(2) as pool:
        cache.update(dict.fromkeys(range(99)))
        pool.submit(cache.fetch, "in flight", lambda: began.set() or stop.wait())
        pool.submit(write)
        try:
            began.wait()
            for _ in range(int(os.environ.get("FORKS", "20"))):
                if not (pid := os.fork()):
                    try:
                        os._exit(not child())
                    finally:
                        os._exit(2)
                assert os.waitpid(pid, 0)[1] == 0
        finally:
            stop.set()
