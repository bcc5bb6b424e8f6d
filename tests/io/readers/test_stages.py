"""A trace being read goes one way through the stages."""

import re

from tests.helpers import ROOT

READERS = ROOT / "cachebench" / "io" / "readers"
STAGES = ["options", "scanning", "bytes", "rows", "fields", "configs", "formats", "building"]


def test_no_stage_imports_a_later_one():
    backwards = [
        f"{path.relative_to(READERS)} imports {imported}"
        for path in READERS.glob("*/**/*.py")
        for imported in re.findall(r"from cachebench\.io\.readers\.(\w+)", path.read_text("utf-8"))
        if STAGES.index(imported) > STAGES.index(path.relative_to(READERS).parts[0])
    ]
    assert backwards == []
