"""A policy that obeys the keys of a trace, so that a test decides when a replay stalls or dies."""

import os
import signal
import time
from pathlib import Path

from cachebench import CustomPolicy


class Scripted(CustomPolicy):
    """FIFO. The key `stall` waits while the file `gate` exists, and leaves its process's id."""

    def __init__(self, capacity):
        super().__init__(capacity)
        self.queue = []

    def on_insert(self, request):
        self.queue.append(request.key)
        if request.key == "print":
            print("a policy that talks")
        if request.key == "die" or (request.key == "die-once" and not Path("died").exists()):
            Path("died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if request.key == "stall" and Path("gate").exists():
            Path(f"stalled.{os.getpid()}").touch()
            while Path("gate").exists():
                time.sleep(0.02)

    def evict(self, request):
        return self.queue.pop(0)
