import pytest

from cachebench.policies.classic.s3_fifo import S3Fifo
from cachebench.policies.registry import POLICIES, expand_grid, is_policy, make_policy
from cachebench.support.errors import OptionError
from tests.helpers import ROOT, cli


def test_parameters_take_the_types_of_their_defaults():
    assert make_policy("S3-FIFO: small = 0.2 :promote=1") == S3Fifo(small=0.2, promote=1)
    assert make_policy("belady:bypass=TRUE").bypass is True


def test_a_grid_is_every_combination_of_its_values():
    assert expand_grid("s3-fifo:small=0.05/0.1:ghost=1:promote=1/2") == [
        f"s3-fifo:small={small}:ghost=1:promote={promote}"
        for small in (0.05, 0.1)
        for promote in (1, 2)
    ]
    assert len(expand_grid("redis:maxmemory-policy=allkeys-lru/allkeys-lfu")) == 2


def test_a_slash_in_a_path_makes_no_grid(tmp_path):
    (tmp_path / "a=b.py").write_text(
        "from cachebench import CustomPolicy\n"
        "class P(CustomPolicy):\n"
        "    def __init__(self, capacity, table='', k=1): pass\n"
        "    evict = on_insert = print\n"
    )
    name = f"{tmp_path}/a=b.py:P"
    assert expand_grid(name) == [name]
    assert expand_grid(f"{name}:table=x/y:k=1/2") == [f"{name}:table=x/y:k={k}" for k in (1, 2)]


def test_a_policy_is_known_whatever_its_parameters():
    assert is_policy(make_policy("s3-fifo:small=0.2"), "s3-fifo")
    assert not is_policy(make_policy("slru"), "lru")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s3fifo", "Did you mean s3-fifo?"),
        ("s3-fifo:smal=0.2", "Did you mean small?"),
        ("lru:size=2", "There are none to set."),
        ("s3-fifo:small", "Write it as in small=0.1."),
        ("s3-fifo:small=nan", "Write it as in small=0.1."),
        ("s3-fifo:small=2", "give a share from 0 to 1"),
        ("s3-fifo:promote=1.5", "Write it as in promote=2."),
        ("belady:bypass=maybe", "Write it as in bypass=false."),
        ("clock:bits=17", "give 1 to 16"),
        ("lirs:ghost=-1", "give 0 or more"),
        ("lhd:sample=0", "give 1 to 4096"),
    ],
)
def test_a_mistake_gets_its_remedy(text, message):
    with pytest.raises(OptionError) as raised:
        make_policy(text)
    assert message in str(raised.value)


def test_the_listing_gives_every_policy_with_defaults_that_can_be_typed_back():
    listed = cli("policies", "--json").json["policies"]
    assert [policy["name"] for policy in listed] == list(POLICIES)
    text = cli("policies").out
    for policy in listed:
        settings = [f"{p['name']}={str(p['default']).lower()}" for p in policy["parameters"]]
        assert make_policy(":".join([policy["name"], *settings])) == make_policy(policy["name"])
        assert f"\n{policy['name']} " in text
        assert all(setting in text for setting in settings)


def test_the_manual_names_every_policy():
    manual = (ROOT / "docs" / "policies.md").read_text("utf-8")
    assert [name for name in POLICIES if f"`{name}`" not in manual] == []
