"""A policy of your own: LRU that stores an item only once it has been asked for before.

cachebench replay traces/bursty.csv.gz -p lru,examples/second_request.py:SecondRequest
"""

from collections import Counter, OrderedDict

from cachebench import CustomPolicy, Request


class SecondRequest(CustomPolicy):
    def __init__(self, capacity: int, misses: int = 2) -> None:
        super().__init__(capacity)
        self.misses_needed = misses
        self.misses: Counter[str] = Counter()
        self.by_recency: OrderedDict[str, None] = OrderedDict()

    def on_hit(self, request: Request) -> None:
        self.by_recency.move_to_end(request.key)

    def admit(self, request: Request) -> bool:
        self.misses[request.key] += 1
        return self.misses[request.key] >= self.misses_needed

    def evict(self, request: Request) -> str:
        key, _ = self.by_recency.popitem(last=False)
        return key

    def on_insert(self, request: Request) -> None:
        del self.misses[request.key]
        self.by_recency[request.key] = None

    def on_remove(self, key: str) -> None:
        del self.by_recency[key]
