"""Opens a model file of any format, or makes a model of a table of rates."""

from cachebench.models.scale import load_model

__all__ = ["load_model"]
