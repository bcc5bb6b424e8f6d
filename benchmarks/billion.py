"""A billion requests for ten million keys. It needs 15 GB of temporary disk, and some minutes."""

from benchmarks.harness import print_table
from benchmarks.memory import HEADERS, TITLE, replay_piped


def main() -> None:
    replay_piped(3_000_000, 200_000)  # Compiles.
    print_table(TITLE, HEADERS, [replay_piped(1_000_000_000, 10_000_000).cells()])
