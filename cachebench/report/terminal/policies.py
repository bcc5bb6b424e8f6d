"""The policies, grouped by what they must know."""

from rich.console import Group, RenderableType
from rich.table import Table

from cachebench.policies.listing import Description, Listing, Parameter
from cachebench.report.terminal.layout import paragraphs, sentence

_HEADINGS = {
    "past": "Online: they see only past requests, and could be deployed",
    "calibration": "Calibrated on the trace",
    "model": "From a model of the traffic, fitted or given with --model",
    "future": "Bounds: they see the future",
}


def render(listing: Listing) -> RenderableType:
    width = max(len(policy.name) for policy in listing.policies)
    groups = (
        Group(
            sentence(heading, "bold"),
            _grid([p for p in listing.policies if p.basis == basis], width),
        )
        for basis, heading in _HEADINGS.items()
    )
    usage = (
        "Set parameters as in -p s3-fifo:small=0.2, or a grid as in small=0.1/0.2. Run your own "
        "with -p mine.py:MyPolicy, and libCacheSim's with -p libcachesim:LRB."
    )
    return paragraphs(*groups, sentence(usage))


def _grid(policies: list[Description], width: int) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(width=width)
    for policy in policies:
        grid.add_row(sentence(policy.name), sentence(policy.summary))
        if policy.parameters:
            grid.add_row("", _settings(policy.parameters))
    return grid


def _settings(parameters: list[Parameter]) -> Table:
    grid = Table.grid()
    settings = [f" {parameter.name}={str(parameter.default).lower()}" for parameter in parameters]
    grid.add_column(width=max(16, *map(len, settings)) + 1)
    for setting, parameter in zip(settings, parameters, strict=True):
        grid.add_row(sentence(setting), sentence(parameter.meaning), style="dim")
    return grid
