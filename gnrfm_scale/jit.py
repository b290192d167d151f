"""Compile the few loops that NumPy would run as many passes over memory."""

import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
import xxhash
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}}
# Checks for division by zero, and an entry point for C, would only take time to compile.
_OPTIONS |= {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # nowhere to cache, as in a read-only container
        dispatcher._cache = _Cache(function)  # what cache=True does, with numba's own class
    return dispatcher


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would crash, or compute something else."""

    def reduce(self, cres: Any) -> Any:
        code = dumps(super().reduce(cres))
        return xxhash.xxh3_64_digest(code), code

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        digest, code = payload
        if xxhash.xxh3_64_digest(code) != digest:
            raise ValueError("checksum")
        return super().rebuild(target_context, pickle.loads(code))


class _Cache(FunctionCache):
    """numba does not sync its files, so a power cut can damage them. That costs a compilation."""

    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first import all that it takes to compile. To run, this is enough.
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            found = None
        if found is None:
            _announce()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(sig, data)


@cache
def _announce() -> None:
    logging.getLogger("gnrfm_scale").info("compiling some loops; later runs need not")


def frozen(values: np.ndarray) -> np.ndarray:
    """Always read-only, since numba would compile once more for a writable array."""
    view = np.require(values, requirements=["C", "A"]).view()
    view.flags.writeable = False
    return view
