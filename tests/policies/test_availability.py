import pytest

from cachebench.policies.availability import ready_made
from cachebench.policies.registry import make_policy


@pytest.mark.parametrize(
    ("policy", "where"),
    [
        ("gdsf", "Squid (heap GDSF)"),
        ("s3-fifo:small=0.2:promote=1", "foyer (Rust)"),
        ("w-tinylfu:protected=0:window=0", "moka (Rust)"),
        ("w-tinylfu:window=0.2", "foyer (Rust)"),
        ("w-tinylfu:sample=3", None),
        ("w-tinylfu:adaptive=true", "Caffeine and theine"),
        ("lirs", None),
        ("belady", None),
    ],
)
def test_a_product_is_named_only_if_it_allows_the_parameters(policy, where):
    assert ready_made(make_policy(policy)) == where
