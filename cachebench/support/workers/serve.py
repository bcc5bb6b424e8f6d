"""The program of a worker process: it does each job that `Worker` sends."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import BinaryIO

from cachebench.support.errors import CachebenchError
from cachebench.support.workers.jobs import Failed

Request = tuple[bytes, int]
"""A pickled job, and its cores."""


def attempt(job: bytes, cores: int) -> object:
    try:
        return pickle.loads(job)(cores)
    except CachebenchError as error:
        return Failed(str(error))
    except MemoryError:
        return Failed("out of memory. Read less with --sample or --limit.", crashed=True)
    except Exception as error:
        return Failed(f"{type(error).__name__}: {error}. Replay it alone to see where.")


def _listen(pipe: BinaryIO, requests: "SimpleQueue[Request]") -> None:
    """The pipe closes when the caller ends or is killed. No job should outlive it."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def main() -> None:
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A user's policy may print or read, which must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    requests: SimpleQueue[Request] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        pickle.dump(attempt(*requests.get()), outgoing)
        outgoing.flush()


if __name__ == "__main__":
    main()
