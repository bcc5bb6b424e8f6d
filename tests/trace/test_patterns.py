import random
import re
import uuid

import polars as pl
import pytest

from cachebench.trace.patterns import find_patterns, match_patterns


def generated(patterns, seed):
    """Keys of each pattern, with one kind of value for each of its stars."""
    chance = random.Random(seed)
    values = [
        lambda: str(chance.randrange(10**6)),
        lambda: f"{chance.getrandbits(128):032x}",
        lambda: str(uuid.UUID(int=chance.getrandbits(128))),
        lambda: "".join(chance.choices("abcdefghijklmnopqrstuvwxyz", k=9)),
    ]
    keys = {}
    for pattern in patterns:
        start, *rest = pattern.split("*")
        kinds = chance.choices(values, k=len(rest))
        for _ in range(chance.choice([60, 200, 500])):
            key = start + "".join(kind() + text for kind, text in zip(kinds, rest, strict=True))
            keys[key] = pattern
    return keys


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "patterns",
    [
        ["user:*:cart", "user:*:profile", "session:*", "page:*", "rate:*:minute"],
        ["/img/*.jpg", "/img/*.png", "/api/v2/users/*/orders", "/api/v2/items/*", "/p/*"],
        ["shop.example/p/*", "shop.example/search?*", "cdn.example/static/*.js"],
        ["*.cdn.example.com", "*.mail.example.com", "*.tracker.net"],
    ],
)
def test_the_patterns_of_generated_keys_are_recovered(patterns, seed):
    keys = generated(patterns, seed)
    texts = pl.Series(list(keys))
    found = find_patterns(texts)
    assert sorted(found) == sorted(patterns)
    assert [found[place] for place in match_patterns(texts, found)] == list(keys.values())


def test_a_resolvers_keys_are_grouped_by_name_whatever_their_type():
    names = generated(["*.example.com", "*.tracker.net"], 0)
    keys = [f"{name}|{kind}" for name in names for kind in ("A", "AAAA")]
    assert sorted(find_patterns(pl.Series(keys))) == ["*.example.com|*", "*.tracker.net|*"]


def test_there_are_at_most_25_patterns():
    kinds = [f"{a}{b}:*" for a in "ghijklmn" for b in "opqrstuv"]
    assert 15 <= len(find_patterns(pl.Series(list(generated(kinds, 0))))) <= 25


def test_a_star_and_nothing_else_is_special_and_the_first_match_wins():
    chance = random.Random(0)

    def text(letters):
        return "".join(chance.choices(letters, k=chance.randrange(5)))

    keys = [text("ab.?[\n\\*") for _ in range(300)]
    for _ in range(60):
        patterns = [text("ab.?[\\***") for _ in range(3)]
        slow = [".*".join(map(re.escape, pattern.split("*"))) for pattern in patterns]
        expected = [
            next((i for i, regex in enumerate(slow) if re.fullmatch(regex, key, re.DOTALL)), 3)
            for key in keys
        ]
        assert match_patterns(pl.Series(keys), patterns).tolist() == expected
