"""Compiling kernels with Numba.

Every fresh installation and worker compiles each kernel that it calls, so kernels are kept quick to compile. They hold
loops over numbers, and leave the rest to NumPy: array expressions, reductions, searches, lists and above all
assignment to a slice each take Numba longer than a whole loop does. A kernel cannot make an array; it fills those
of its caller. Each new combination of argument types is compiled anew, and a constant is a type.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

# No entry for C callers, and no counting of references to arrays, which only a kernel that made one would need.
_LEAN = {"no_cfunc_wrapper": True, "_nrt": False}
_Compiler = Callable[[Callable[..., Any]], Any]


def kernel(**options: str | set[str]) -> _Compiler:
    """Compile a function so that it frees the GIL, and keep the machine code on disk where that is possible.

    `options` are those of `numba.njit`.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return _tolerating_old_cache(numba.njit(cache=True, nogil=True, **_LEAN, **options)(function))
        except RuntimeError:  # no folder can be written, as in many containers: each process compiles for itself
            return numba.njit(nogil=True, **_LEAN, **options)(function)

    return compiled


def _tolerating_old_cache(compiled: Any) -> Any:
    """An upgrade leaves Numba's files behind. It unpickles their classes, perhaps gone, before it sees their age."""
    file = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    load_index = getattr(file, "_load_index", None)

    def index_or_nothing() -> object:
        try:
            return load_index()  # type: ignore[misc]
        except (AttributeError, ImportError):
            return {}

    if file is not None and load_index is not None:
        file._load_index = index_or_nothing
    return compiled


def kernel_part(**options: str | bool | set[str]) -> _Compiler:
    """For a function that only kernels call. It is compiled with them, without the costly entry from Python."""
    return register_jitable(**_LEAN, **options)
