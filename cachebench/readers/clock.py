"""Another path to `DATES`."""

from cachebench.trace import DATES

__all__ = ["DATES"]
