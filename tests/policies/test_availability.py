import re

import pytest

from cachebench.policies.availability import ready_made
from cachebench.policies.registry import make_policy
from tests.helpers import ROOT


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


def test_the_manual_names_the_same_products():
    page = (ROOT / "docs" / "policies.md").read_text("utf-8")
    section = page.split("## The classic policies")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `([^`]+)` \| .+ \| (\w.*) \|$", section, re.MULTILINE)
    assert len(rows) >= 10
    for policy, where in rows:
        products = re.findall(r"\w[\w-]+", ready_made(make_policy(policy)))
        assert [word for word in products if word not in f"and nearly {where}"] == []
