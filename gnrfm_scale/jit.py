"""Compile the few loops that NumPy would run as many passes over memory."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}}
# Checks for division by zero, and an entry point for C, would only take time to compile.
_OPTIONS |= {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """With NUMBA_DISABLE_JIT set, this is the function itself."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    # With no folder to write to, or a numba whose internals differ, each process compiles anew.
    with suppress(Exception):
        from gnrfm_scale.jit_cache import Cache

        # This is what cache=True does, with numba's own class.
        dispatcher._cache = Cache(function, _OPTIONS)
    return dispatcher


def frozen(values: np.ndarray) -> np.ndarray:
    """Always read-only, since numba would compile once more for a writable array."""
    view = np.require(values, requirements=["C", "A"]).view()
    view.flags.writeable = False
    return view
