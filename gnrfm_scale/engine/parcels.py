"""Wrappers for values that travel between the processes of a cluster."""

import pickle
from collections.abc import Callable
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
        outline = cloudpickle.dumps(self.value, protocol=5, buffer_callback=buffers.append)
        return _unpack, (outline, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers])


def _unpack(outline: bytes, buffers: list[np.ndarray]) -> Sealed:
    aligned = [part.copy() if part.ctypes.data % _ALIGNMENT else part for part in buffers]
    return Sealed(pickle.loads(outline, buffers=aligned))


class HeldRows:
    """A reader that holds its samples. Dask must know their size, or it moves them about freely."""

    def __init__(self, read: Callable[[], np.ndarray], size: int) -> None:
        self.read, self.size = read, size

    def __call__(self) -> np.ndarray:
        return self.read()

    def __sizeof__(self) -> int:
        return self.size
