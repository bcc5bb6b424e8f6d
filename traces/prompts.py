"""Write an hour of synthetic chats as a prefix cache's log: `python prompts.py OUT.gz`."""

import gzip
import json
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

BLOCK_TOKENS, CHATS, SECONDS = 512, 1000, 3600
SYSTEM_PROMPT_BLOCKS = (1, 2, 4, 6)
CHANCE_TO_GO_ON = 0.7


def prompts() -> Iterator[tuple[int, int, list[int]]]:
    """Each turn repeats its chat so far. Only full blocks are listed."""
    random, new_block = np.random.default_rng(0), count()
    systems = [[next(new_block) for _ in range(blocks)] for blocks in SYSTEM_PROMPT_BLOCKS]
    for time in random.uniform(0, SECONDS, CHATS):
        blocks = list(systems[random.integers(len(systems))])
        tokens = len(blocks) * BLOCK_TOKENS
        while time < SECONDS:
            tokens += int(random.lognormal(6.8, 0.9))
            blocks += [next(new_block) for _ in range(tokens // BLOCK_TOKENS - len(blocks))]
            yield int(1000 * time), tokens, list(blocks)
            if random.random() > CHANCE_TO_GO_ON:
                break
            time += random.lognormal(4, 1)


if __name__ == "__main__":
    fields = "timestamp", "input_length", "hash_ids"
    lines = (json.dumps(dict(zip(fields, row, strict=True))) + "\n" for row in sorted(prompts()))
    Path(sys.argv[1]).write_bytes(gzip.compress("".join(lines).encode(), mtime=0))
