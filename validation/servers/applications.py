"""Applications that use Redis or memcached as real ones do: from 8 threads, through a client."""

import random
import socket
import threading
import time
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from itertools import accumulate

import redis

from validation.servers.processes import LOOPBACK, connect

THREADS = 8
BACKLOG = 1000


@cache
def _weights(keys: int, zipf: float) -> list[float]:
    return list(accumulate(rank**-zipf for rank in range(1, keys + 1)))


@cache
def _size(number: int, median: int) -> int:
    return max(round(median * random.Random(number).lognormvariate(0, 0.8)), 2)


class User:
    """One thread's requests. Each public method serves one."""

    def __init__(self, port: int, seed: int) -> None:
        self._port, self._random = port, random.Random(seed)
        self._databases = [redis.Redis(LOOPBACK, port, db) for db in range(4)]
        self._memcached: socket.socket | None = None

    def _draw(self, keys: int, zipf: float = 0.8) -> int:
        weights = _weights(keys, zipf)
        return bisect(weights, self._random.random() * weights[-1])

    def page(self) -> None:
        number, store = self._draw(20_000), self._databases[0]
        if store.get(key := f"page:{number}") is None:
            time.sleep(0.002)
            store.set(key, "x" * _size(number, 1200), ex=300)

    def profile(self) -> None:
        number, store = self._draw(30_000, 0.9), self._databases[0]
        if not store.hgetall(key := f"user:{number}"):
            fields = {"name": "n" * 20, "mail": "m" * 30, "bio": "b" * _size(number, 300)}
            store.pipeline().hset(key, mapping=fields).expire(key, 300).execute()

    def prices(self) -> None:
        store, numbers = self._databases[0], [self._draw(80_000) for _ in range(12)]
        values, fills = store.mget([f"price:{n}" for n in numbers]), store.pipeline(False)
        for number in (n for n, value in zip(numbers, values, strict=True) if value is None):
            fills.set(f"price:{number}", "p" * _size(number, 20), ex=600)
        fills.execute()

    def fragment(self) -> None:
        number, store = self._draw(8000), self._databases[0]
        if store.exists(key := f"fragment:{number}"):
            store.get(key)
        else:
            store.set(key, "f" * _size(number, 700))

    def revocation(self) -> None:
        self._databases[0].get(f"revoked:{self._draw(2000)}")

    def collection(self) -> None:
        number, store = self._draw(9000), self._databases[0]
        members = [f"member-{number}-{each}" for each in range(_size(number, 20))]
        fill, key = store.pipeline(), f"{('feed', 'tags', 'ranks')[number % 3]}:{number}"
        if number % 3 == 0 and not store.lrange(key, 0, 9):
            fill.rpush(key, *members)
        elif number % 3 == 1 and not store.smembers(key):
            fill.sadd(key, *members)
        elif number % 3 == 2 and not store.zrange(key, 0, 9):
            fill.zadd(key, {member: score for score, member in enumerate(members)})
        if len(fill):
            fill.expire(key, 120).execute()

    def story(self) -> None:
        """Ten are published a second, and each is read for about 15 seconds."""
        number = int(10 * (time.time() - self._random.expovariate(1 / 15)))
        if self._databases[0].get(key := f"story:{number}") is None:
            self._databases[0].set(key, "s" * _size(number, 2000), ex=600)

    def login(self) -> None:
        store, key = self._databases[1], f"login:{self._draw(3000):032x}"
        store.get(key)
        store.set(key, "l" * 300, ex=30)

    def rate_limit(self) -> None:
        key = f"limit:{self._draw(2000)}"
        self._databases[2].pipeline().incr(key).expire(key, 20, nx=True).execute()

    def enqueue(self) -> None:
        job = self._random.getrandbits(60)
        queue = self._databases[3].pipeline()
        queue.hset(f"job:{job}", "data", "j" * 900).rpush("queue", job).execute()

    def job(self) -> None:
        """One comes and the oldest is done, so that the backlog keeps its length."""
        self.enqueue()
        key = f"job:{int(self._databases[3].lpop('queue'))}"
        self._databases[3].hgetall(key)
        self._databases[3].delete(key)

    def memcached_page(self) -> None:
        if self._memcached is None:
            self._memcached = connect(self._port)
        number = self._draw(20_000)
        if self._ask(f"get page:{number}", b"END\r\n") == b"END\r\n":
            size = _size(number, 8000)
            self._ask(f"set page:{number} 0 300 {size}\r\n{'x' * size}", b"\r\n")

    def _ask(self, command: str, end: bytes) -> bytes:
        assert self._memcached is not None
        self._memcached.sendall(f"{command}\r\n".encode())
        reply = b""
        while not reply.endswith(end):
            reply += self._memcached.recv(1 << 20) or end
        return reply


Request = Callable[[User], None]


@dataclass
class Traffic:
    """Requests at these rates, each a second."""

    rates: dict[Request, float]
    speed: float = 1.0
    errors: list[Exception] = field(default_factory=list)

    @contextmanager
    def sent_to(self, port: int) -> Iterator[None]:
        if User.job in self.rates:
            user = User(port, THREADS)
            for _ in range(BACKLOG):
                user.enqueue()
        stop = threading.Event()
        threads = [
            threading.Thread(target=self._send, args=(port, n, stop)) for n in range(THREADS)
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            for thread in threads:
                thread.join()

    def _send(self, port: int, seed: int, stop: threading.Event) -> None:
        user, chance, due = User(port, seed), random.Random(-seed - 1), time.monotonic()
        while not stop.wait(max(due - time.monotonic(), 0)):
            gap = chance.expovariate(self.speed * sum(self.rates.values()) / THREADS)
            due = max(due + gap, time.monotonic() - 1)
            try:
                chance.choices(list(self.rates), list(self.rates.values()))[0](user)
            except redis.ResponseError as error:
                self.errors.append(error)
