"""Compiling kernels with Numba."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: str | set[str]) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function so that it frees the GIL, and keep the machine code on disk where that is possible.

    `options` are those of `numba.njit`.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # no folder can be written, as in many containers: each process compiles for itself
            return numba.njit(nogil=True, **options)(function)

    return compiled
