"""A shop's web traffic from many clients at once, and its slow origin."""

import asyncio
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from email.utils import formatdate
from typing import NamedTuple
from urllib.parse import parse_qsl

import numpy as np

from validation.servers.processes import LOOPBACK, PATIENCE

_TRACKERS = ("utm_source", "utm_campaign", "fbclid", "gclid")
_AGENTS = ("Mozilla/5.0 (X11; Linux x86_64) Firefox/128.0", "Mozilla/5.0 (iPhone) Mobile Safari")
_IMAGE_LIFETIME = 3600


class Visit(NamedTuple):
    time: float
    url: str
    headers: dict[str, str]


@dataclass(frozen=True)
class Shop:
    warm: float = 30
    """The seconds before the log begins."""
    seconds: float = 70
    rate: float = 80
    """Requests a second."""
    kinds: tuple[float, float, float, float] = (0.5, 0.2, 0.3, 0)
    """The shares of products, lists, images and calls to the API."""
    products: int = 600
    images: int = 600
    tracked: float = 0.0
    """The share of the links to pages that have tracking parameters."""
    shuffled: float = 0.0
    """The share of the lists whose parameters are in any order."""
    analytics: float = 0.0
    """The share of the requests with an analytics cookie."""
    sessions: float = 0.0
    seed: int = 0

    def visits(self) -> Iterator[Visit]:
        random, seconds = np.random.default_rng(self.seed), self.warm + self.seconds
        for time in np.sort(random.uniform(0, seconds, round(seconds * self.rate))):
            kind = int(random.choice(4, p=self.kinds))
            cookies = [f"_ga=GA1.2.{random.integers(999)}"] * (random.random() < self.analytics)
            cookies += [f"session={random.integers(1, 99)}"] * (random.random() < self.sessions)
            headers = {
                "Host": "api.shop.example" if kind == 3 else "www.shop.example",
                "User-Agent": _AGENTS[random.integers(2)],
                "Accept-Encoding": "gzip",
            }
            headers |= {"Cookie": "; ".join(cookies)} if cookies else {}
            yield Visit(float(time), self._url(kind, random), headers)

    def _url(self, kind: int, random: np.random.Generator) -> str:
        if kind == 2:
            return f"/img/{_popular(self.images, random)}.jpg"
        if kind == 3:
            return f"/v1/stock?item={_popular(200, random)}"
        path, params = f"/p/{_popular(self.products, random)}", []
        if kind == 1:
            order = random.choice(["price", "new"])
            path = "/list"
            params = [f"cat={_popular(20, random)}", f"page={_popular(3, random)}", f"sort={order}"]
        if random.random() < self.shuffled:
            random.shuffle(params)
        if random.random() < self.tracked:
            for name in random.choice(_TRACKERS, random.integers(1, 3), replace=False):
                params.insert(random.integers(len(params) + 1), f"{name}={random.integers(10**6)}")
        return f"{path}?{'&'.join(params)}" if params else path


def _popular(count: int, random: np.random.Generator) -> int:
    """From 1 to `count`, by Zipf's law with an exponent near 1."""
    return int((count + 1) ** random.random())


def content_of(url: str) -> int:
    """A number for the origin's answer, which heeds all but tracking and the parameters' order."""
    path, _, query = url.partition("?")
    params = sorted(pair for pair in parse_qsl(query) if pair[0] not in _TRACKERS)
    return zlib.crc32(repr((path, params)).encode())


async def browse(visits: Sequence[Visit], port: int, origin_port: int) -> float:
    """Send each request at its time, and give the most seconds by which an answer came later.

    It fails if a cache answers a request with another's content.
    """
    clock, answers = asyncio.get_running_loop().time, []
    start = clock() + 0.5  # Varnish holds off an origin that has just refused it.

    async def lateness(visit: Visit) -> float:
        await _ask(visit, port)
        return clock() - start - visit.time

    async with await asyncio.start_server(_answer, LOOPBACK, origin_port):
        for visit in visits:
            await asyncio.sleep(start + visit.time - clock())
            answers.append(asyncio.create_task(lateness(visit)))
        return max(await asyncio.wait_for(asyncio.gather(*answers), PATIENCE))


async def _ask(visit: Visit, port: int) -> None:
    reader, writer = await asyncio.open_connection(LOOPBACK, port)
    headers = "".join(f"{name}: {value}\r\n" for name, value in visit.headers.items())
    writer.write(f"GET {visit.url} HTTP/1.1\r\n{headers}Connection: close\r\n\r\n".encode())
    answer = await reader.read()
    writer.close()
    if f"X-Content: {content_of(visit.url)}\r\n".encode() not in answer:
        raise RuntimeError(f"{visit.url} got the wrong answer: {answer[:300]!r}")


async def _answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    url = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode()
    content, is_image = content_of(url), url.startswith("/img/")
    # Lists are all of one size, and yet differ.
    size = 12_000 if url.startswith("/list") else 3000 + content % (30_000 if is_image else 12_000)
    headers = [
        "HTTP/1.1 200 OK",
        f"Date: {formatdate(usegmt=True)}",
        f"Content-Type: {'image/jpeg' if is_image else 'text/html'}",
        f"Content-Length: {size}",
        f"X-Content: {content}",
        "Connection: close",
        *[f"Cache-Control: public, max-age={_IMAGE_LIFETIME}"] * is_image,
    ]
    await asyncio.sleep(0.05 + content % 250 / 1000)
    writer.write("\r\n".join([*headers, "", "x" * size]).encode())
    await writer.drain()
    writer.close()
