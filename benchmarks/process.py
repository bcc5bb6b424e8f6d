"""What a user waits for: whole commands, start-up included."""

from benchmarks.harness import CACHEBENCH, ROOT, print_table, run_process, workload_csv
from cachebench.support.units import format_bytes

SAMPLE = ROOT / "traces" / "bursty.csv.gz"


def main() -> None:
    large = workload_csv()
    commands = {
        "`--help`": ["--help"],
        "`replay` of the bundled sample, `-p lru`": ["replay", SAMPLE, "-p", "lru"],
        "`replay` of the bundled sample": ["replay", SAMPLE],
        "`replay` of 10 million CSV rows, `-p lru`": ["replay", large, "-p", "lru"],
        "the same, `-p lru,optimal`": ["replay", large, "-p", "lru,optimal"],
        "the same, default policies": ["replay", large],
    }
    print_table(
        "Whole commands, on all cores",
        ["command", "seconds", "peak memory"],
        (measure(label, arguments) for label, arguments in commands.items()),
    )


def measure(label: str, arguments: list[object]) -> list[str]:
    runs = (run_process([*CACHEBENCH, *arguments]) for _ in range(2))
    usage = min(runs, key=lambda usage: usage.seconds)
    return [label, f"{usage.seconds:.2f}", format_bytes(usage.peak_bytes)]
