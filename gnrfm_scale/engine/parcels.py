"""Wrappers for values that travel between the processes of a cluster."""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

_ALIGNMENT = 16


class Sealed:
    """Hides a value from dask, which would search containers and dataclasses for tasks.

    Its arrays arrive aligned. Dask leaves them wherever they fall in a message, and NumPy
    multiplies unaligned arrays another way, which rounds differently.
    """

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        buffers: list[pickle.PickleBuffer] = []
        pickled = cloudpickle.dumps(self.value, protocol=5, buffer_callback=buffers.append)
        return _unpack, (pickled, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers])


def constant(value: Any) -> Callable[[], Sealed]:
    """A task that only returns the value. Dask sends it to a worker once, however many need it."""
    return partial(_identity, Sealed(value))


def _identity(sealed: Sealed) -> Sealed:
    return sealed


def _unpack(pickled: bytes, buffers: list[np.ndarray]) -> Sealed:
    aligned = [part.copy() if part.ctypes.data % _ALIGNMENT else part for part in buffers]
    return Sealed(pickle.loads(pickled, buffers=aligned))


class HeldRows:
    """A reader that holds its samples. Dask must know their size, or it moves them about freely."""

    def __init__(self, read: Callable[[], np.ndarray], size: int) -> None:
        self.read = read
        self.size = size

    def __call__(self) -> np.ndarray:
        return self.read()

    def __sizeof__(self) -> int:
        return self.size
