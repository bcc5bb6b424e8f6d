"""Data structures on flat arrays, written once for all kernels."""
