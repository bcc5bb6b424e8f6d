"""A language model's prompts: chains of blocks, each of so many tokens."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cachebench.analysis.options import CacheOptions
from cachebench.analysis.replay.model_config import token_bytes_of
from cachebench.support.arrays import Flags, Integers
from cachebench.support.errors import OptionError, unknown_name
from cachebench.support.units import parse_bytes, parse_count, require_count
from cachebench.trace import Trace

_TOKEN_RULES = ("mooncake", "vllm")
_LARGEST_BLOCK = 2**40
_MOST_MISFITS = 0.1  # Of the prompts, whose length may disagree with their number of blocks.


@dataclass(frozen=True)
class Blocks:
    tokens: int | None
    bytes: int | None
    rule: str = "mooncake"
    """Whose way of counting the tokens that hit."""


def parse_blocks(options: CacheOptions) -> Blocks:
    block_tokens, token_bytes = options.get("block_tokens"), options.get("token_bytes")
    if (rule := options.get("token_rule", "mooncake")) not in _TOKEN_RULES:
        raise unknown_name("value of --token-rule", rule, _TOKEN_RULES)
    if block_tokens is None:
        if token_bytes is not None:
            raise OptionError("--token-bytes needs --block-tokens, to give a block its size.")
        if rule != "mooncake":
            raise OptionError("--token-rule needs --block-tokens, to count tokens.")
        return Blocks(None, None)
    if not options.get("prefix"):
        raise OptionError("--block-tokens counts the tokens of a prefix cache. Add --prefix.")
    tokens = require_count(block_tokens, "--block-tokens")
    if token_bytes is None:
        return Blocks(tokens, None, rule)
    each = parse_bytes(str(token_bytes)) or parse_count(str(token_bytes))
    if not each and str(token_bytes).lower().endswith(".json"):
        each = token_bytes_of(str(token_bytes))
    if not each or each * tokens > _LARGEST_BLOCK:
        raise OptionError(
            f"--token-bytes {token_bytes}: give one token's bytes, such as 160KiB, "
            "or a model's config.json."
        )
    return Blocks(tokens, each * tokens, rule)


def as_chains(trace: Trace, blocks: Blocks) -> Trace:
    """The trace for `--prefix`, with the blocks' size if that was given."""
    if trace.details.depth is None:
        raise OptionError(
            "--prefix needs a list of keys on each line, as in a JSON field hash_ids, and this "
            "trace has one key a line. Name the list with --key-col, or leave out --prefix."
        )
    if trace.sample is not None:
        raise OptionError("--sample breaks the chains that --prefix needs. Use --limit instead.")
    if blocks.bytes is None:
        return trace
    changes = trace.changes and replace(
        trace.changes, other_sizes=np.full(len(trace.changes.other_keys), blocks.bytes)
    )
    return replace(trace, size=np.full(trace.items, blocks.bytes), changes=changes)


def chain_start(trace: Trace, request: int) -> int:
    """The first request of the chain that `request` is in."""
    assert trace.details.depth is not None
    return max(request - int(trace.details.depth[request]), 0)


def chain_warnings(trace: Trace, prefix: bool) -> list[str]:
    if prefix or trace.details.depth is None or not trace.details.depth.any():
        return []
    return [
        "each line lists several keys. If they are the blocks of a prompt, add --prefix: without "
        "it, a block counts as a hit even when a block before it is gone."
    ]


@dataclass(frozen=True, eq=False)
class Prompts:
    """The scored chains of a trace."""

    trace: Trace
    first_scored: int
    block_tokens: int
    rule: str

    def token_miss_ratio(self, hits: Flags) -> float | None:
        """A prompt's last block may be part full, or not listed, so its length caps its hits.

        vLLM reuses only full blocks, and always computes a prompt's last token.
        """
        reused = np.add.reduceat(hits, self._starts, dtype=np.int64) * self.block_tokens
        most, total = self._tokens, self.total
        if self.rule == "vllm":
            most = (most - 1) // self.block_tokens * self.block_tokens
        return (total - int(np.minimum(reused, most).sum())) / total if total else None

    @property
    def total(self) -> int:
        return int(self._tokens.sum())

    @property
    def warnings(self) -> list[str]:
        misfits = np.abs(self._tokens / self.block_tokens - self._blocks) > 1
        if misfits.mean() <= _MOST_MISFITS:
            return []
        return [
            f"--block-tokens {self.block_tokens} does not fit the prompts' lengths, which come to "
            f"about {self._tokens.sum() / self._blocks.sum():,.0f} tokens a block. The figures in "
            "tokens and bytes are wrong unless it is the size that the log was hashed with."
        ]

    @cached_property
    def _starts(self) -> Integers:
        assert self.trace.details.depth is not None
        later = np.flatnonzero(self.trace.details.depth[self.first_scored + 1 :] == 0) + 1
        return np.append(self.first_scored, later + self.first_scored)

    @cached_property
    def _blocks(self) -> Integers:
        return np.diff(self._starts, append=self.trace.requests)

    @cached_property
    def _tokens(self) -> Integers:
        """Where the log gives no length, every block is taken to be full."""
        logged, full = self.trace.details.tokens, self._blocks * self.block_tokens
        if logged is None:
            return full
        return np.where(logged[self._starts] > 0, logged[self._starts], full)
