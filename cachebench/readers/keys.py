"""Another path to `is_sampled`."""

from cachebench.readers.building.keys import is_sampled

__all__ = ["is_sampled"]
