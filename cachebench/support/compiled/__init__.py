"""How per-request loops become machine code: `@kernel` for a loop, `@inline` for its helpers.

Kernels are compiled without reference counting, which makes passing arrays to helpers free. In
return they cannot create arrays: the typed function that wraps a kernel allocates for it.
"""

from cachebench.support.compiled.dispatch import bind, inline, kernel, seconds_compiling
from cachebench.support.compiled.primitives import (
    count_ones,
    float_bits,
    leading_zeros,
    multiply_add,
    prefetch_row,
    trailing_zeros,
    word_at,
    wrapped,
)

__all__ = [
    "bind",
    "count_ones",
    "float_bits",
    "inline",
    "kernel",
    "leading_zeros",
    "multiply_add",
    "prefetch_row",
    "seconds_compiling",
    "trailing_zeros",
    "word_at",
    "wrapped",
]
