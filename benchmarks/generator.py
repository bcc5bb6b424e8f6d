"""`python -m benchmarks.generator REQUESTS KEYS` prints a key a line, far faster than it is read.

Requests are independent, and popularity follows Zipf's law with exponent 2/3.
"""

import sys

import numpy as np

_AT_ONCE = 1 << 16
# A line is seven digits and a newline: four bytes from each of these tables.
_HIGH = np.frombuffer(b"".join(b"%04d" % number for number in range(10_000)), np.uint32)
_LOW = np.frombuffer(b"".join(b"%03d\n" % number for number in range(1_000)), np.uint32)


def main(requests: int, keys: int) -> None:
    random, lines = np.random.default_rng(0), np.empty((_AT_ONCE, 2), np.uint32)
    for done in range(0, requests, _AT_ONCE):
        draw = random.random(_AT_ONCE)
        key = (draw * draw * draw * keys).astype(np.intp)
        high = key // 1000
        lines[:, 0], lines[:, 1] = _HIGH.take(high), _LOW.take(key - 1000 * high)
        sys.stdout.buffer.write(lines[: requests - done])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
