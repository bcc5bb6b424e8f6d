"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

AsJson = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]
Outputs = Annotated[
    list[Path] | None,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Also save the result, in the format that the extension names. May be repeated.",
    ),
]
ModelFile = Annotated[
    Path | None,
    Option(
        "--model",
        metavar="FILE",
        help="A model file, or a table of key and rate together with --family and --shape.",
    ),
]
FamilyName = Annotated[
    str | None,
    Option(
        "--family",
        metavar="NAME",
        help="The model: markov; scale, for the best family of gaps; or one of poisson, pareto, "
        "erlang, gamma, weibull, lognormal, hyperexponential and empirical.",
    ),
]
Shape = Annotated[float | None, Option("--shape", metavar="X", help="The family's shape.")]
Zipf = Annotated[
    float | None, Option("--zipf", metavar="B", help="Zipf exponent: item i has the rate (N/i)^B.")
]
ItemCount = Annotated[
    str | None, Option("--items", metavar="N", help="Items in the catalogue, such as 1000 or 1M.")
]
Seed = Annotated[int, Option("--seed", min=0, metavar="N", help="Seed of all random choices.")]
Jobs = Annotated[
    int | None,
    Option("-j", "--jobs", min=1, metavar="N", help="Cores to use.  [default: all]"),
]
Capacities = Annotated[
    list[str] | None,
    Option(
        "-c",
        "--capacity",
        metavar="LIST",
        help="Items (10k), a share of the items (10%), bytes (64MiB), a range (1%..50%) "
        "or unlimited, separated by commas.  [default: 10%]",
    ),
]
Policies = Annotated[
    list[str] | None,
    Option(
        "-p",
        "--policy",
        metavar="LIST",
        help="Policies, as in optimal,lru,s3-fifo:small=0.2 or mine.py:MyPolicy, or all. "
        "`cachebench policies` lists them.",
    ),
]
Warmup = Annotated[
    str | None,
    Option("--warmup", metavar="LENGTH", help="Do not score this start: 20%, 100k or 30min."),
]
Holdout = Annotated[
    str | None,
    Option(
        "--holdout",
        metavar="LENGTH",
        help="Score only this end (50%, 100k or 30min), and fit the model on what precedes it.",
    ),
]
Ttl = Annotated[
    list[str] | None,
    Option(
        "--ttl",
        metavar="LIST",
        help="Expire an item this long after its fetch or write: 60s, 1min,1h or none.  "
        "[default: as the log says]",
    ),
]
Idle = Annotated[
    list[str] | None,
    Option("--idle", metavar="LIST", help="Expire an item this long after its last use: 60min."),
]
Writes = Annotated[
    str, Option("--writes", metavar="HOW", help="What a write does: store, invalidate or ignore.")
]
Admit = Annotated[
    str | None,
    Option(
        "--admit",
        metavar="FILTER",
        help="Filter what is stored: second-hit, max-size=1MiB, probability=0.1 or adaptsize.",
    ),
]
SecondTier = Annotated[
    str | None,
    Option(
        "--second-tier",
        metavar="SIZE",
        help="A second cache, filled by the first's evictions (1TiB) or misses (1TiB:inclusive).",
    ),
]
Prefix = Annotated[
    bool, Option("--prefix", help="A line's keys are a chain: one hits only if all before it do.")
]
BlockTokens = Annotated[
    str | None,
    Option("--block-tokens", metavar="N", help="Tokens in a block, to count misses in tokens."),
]
TokenBytes = Annotated[
    str | None,
    Option("--token-bytes", metavar="SIZE", help="Memory for a token, to give -c in bytes."),
]
