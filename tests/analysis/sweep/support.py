import sys
import time
from pathlib import Path

import numpy as np
import psutil

SCRIPTED = f"{Path(__file__).with_name('scripted.py')}:Scripted"
COMMAND = [sys.executable, "-m", "cachebench"]


def write_log(name, seed=0, last_key="end", requests=600):
    random = np.random.default_rng(seed)
    keys = [*(random.zipf(1.3, requests - 1) % 90), last_key]
    times = np.cumsum(random.exponential(size=requests))
    rows = (f"{t:.3f},{key},{100 * len(str(key))}\n" for t, key in zip(times, keys, strict=True))
    Path(name).write_text("time,key,size\n" + "".join(rows))
    return name


def wait_for(condition):
    """The first true value of `condition`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def stalled_process():
    """The replay that has reached the key `stall`."""
    mark = wait_for(lambda: next(Path().glob("stalled.*"), None))
    return psutil.Process(int(mark.suffix[1:]))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
