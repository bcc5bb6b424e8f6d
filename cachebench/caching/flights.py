"""A computation of one key's value, which every caller that needs it meanwhile shares."""

import asyncio
import contextvars
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

ABANDONED: Any = object()
"""The outcome of a flight that was cancelled or interrupted. Its waiters start again."""

_log = logging.getLogger("cachebench")


class Source(NamedTuple):
    """How to compute a value."""

    compute: Callable[[], Any]
    loop: asyncio.AbstractEventLoop | None = None
    """The loop on which to await what `compute` returns, if that is to be awaited."""


class Flight:
    def __init__(
        self, source: Source, in_background: bool, land: Callable[["Flight", Any], None]
    ) -> None:
        """`land` gets the value, or `ABANDONED` if there is none, before any waiter does."""
        self.source, self.in_background, self._land = source, in_background, land
        self.waiters = 0
        """The calls that joined it after it began."""
        self.seconds = 0.0
        self.interruption: BaseException | None = None
        """What cut it short, which concerns only the call that began it."""
        self._outcome: Future[Any] = Future()
        self._outcome.set_running_or_notify_cancel()  # So that no waiter can cancel it.
        self._runner: object = None
        self._awaiting: set[object] = set()

    @property
    def is_alive(self) -> bool:
        return self.source.loop is None or self.source.loop.is_running()

    def join(self, loop: asyncio.AbstractEventLoop | None) -> bool:
        """Refused if waiting would block what it runs on, as in a call that calls itself."""
        is_blocked = self._runner == threading.get_ident() or (
            _is_current(self.source.loop)
            if loop is None
            else self._runner is asyncio.current_task()
        )
        can_join = self.is_alive and not is_blocked
        self.waiters += can_join
        return can_join

    def run(self) -> Any:
        self._runner, started = threading.get_ident(), time.perf_counter()
        try:
            value = self.source.compute()
        except BaseException as error:
            self._end(started, ABANDONED, error)
            raise
        self._end(started, value)
        return value

    def wait(self) -> Any:
        self._awaiting.add(threading.get_ident())
        return self._outcome.result()

    def start(self) -> None:
        """Run it on a thread or in a task of its own."""
        try:
            if self.source.loop is None:
                run = partial(contextvars.copy_context().run, self._run_unattended)
                threading.Thread(target=run, name="cachebench refetch", daemon=True).start()
            elif _is_current(self.source.loop):
                self._start_task()
            else:
                self.source.loop.call_soon_threadsafe(self._start_task)
        except RuntimeError as error:  # No thread is to be had, or the loop is closed.
            self._end(time.perf_counter(), ABANDONED, error)

    async def wait_async(self, starts: bool) -> Any:
        """A cancelled caller leaves it to the others. The last to leave cancels it."""
        if starts:
            self._start_task()
        waiting = asyncio.wrap_future(self._outcome)
        self._awaiting.add(waiting)
        try:
            value = await waiting
            if starts and self.interruption:
                raise self.interruption
            return value
        finally:
            self._awaiting.discard(waiting)
            is_wanted = self._awaiting or self.in_background or self._outcome.done()
            if not is_wanted and isinstance(task := self._runner, asyncio.Task):
                with suppress(RuntimeError):
                    task.get_loop().call_soon_threadsafe(task.cancel)

    def _run_unattended(self) -> None:
        with suppress(Exception):
            self.run()

    def _start_task(self) -> None:
        self._runner = task = asyncio.ensure_future(_awaited(self.source.compute))
        task.add_done_callback(partial(self._end_task, time.perf_counter()))

    def _end_task(self, started: float, task: "asyncio.Future[Any]") -> None:
        error = asyncio.CancelledError() if task.cancelled() else task.exception()
        if error is not None:
            self._end(started, ABANDONED, error)
        else:
            with suppress(Exception):  # The waiters have it.
                self._end(started, task.result())

    def _end(self, started: float, value: Any, error: BaseException | None = None) -> None:
        self.seconds = time.perf_counter() - started
        self.interruption = None if isinstance(error, Exception) else error
        try:
            self._land(self, value)
        except BaseException as refusal:
            error = refusal
            raise
        finally:
            if isinstance(error, Exception):
                self._outcome.set_exception(error)
                if self.in_background:
                    _log.warning("A refetch failed, so the old value stays.", exc_info=error)
            else:
                self._outcome.set_result(value)


async def _awaited(compute: Callable[[], Awaitable[Any]]) -> Any:
    return await compute()


def _is_current(loop: asyncio.AbstractEventLoop | None) -> bool:
    try:
        return loop is asyncio.get_running_loop()
    except RuntimeError:
        return False
