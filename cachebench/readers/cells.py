"""Another path to `Cells`."""

from cachebench.readers.scanning.cells import Cells

__all__ = ["Cells"]
