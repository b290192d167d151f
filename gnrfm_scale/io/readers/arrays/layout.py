"""Which axes of an array count samples, and how a slab of it becomes rows."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions


class EmptyInputError(InputError):
    """An input with no samples. As one part among others, it is skipped."""


def is_real(dtype: Any) -> bool:
    return getattr(dtype, "kind", "O") in "biuf"


def check_real(dtype: np.dtype, name: str) -> None:
    if is_real(dtype):
        return
    advice = {
        "c": "complex numbers. Take their magnitude, or stack the real and imaginary parts",
        "O": "Python objects. Convert it to an array of numbers, with astype(float)",
        "V": "records. Save its numeric fields as a plain array or a table",
    }.get(dtype.kind, f"{'text' if dtype.kind in 'SUT' else dtype}. Encode it as numbers")
    raise InputError(f"Clustering needs real numbers, but {name} holds {advice}.")


@dataclass(frozen=True)
class Layout:
    """The axes before `split` form one side of the matrix and the rest the other, in C order."""

    shape: tuple[int, ...]
    split: int
    samples_first: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], options: ReadOptions, name: str) -> "Layout":
        shape = tuple(int(size) for size in shape)
        if 0 in shape:
            raise EmptyInputError(f"There is no data in {name}: its shape is {shape}.")
        if len(shape) < 2:
            raise InputError(
                f"Clustering needs a 2-D array of samples and features, but {name} is "
                f"{len(shape)}-D, with shape {shape}. Reshape it to (n_samples, n_features)."
            )
        if options.pixels and len(shape) < 3:
            raise InputError(
                f"--pixels needs a height × width × bands cube, but {name} has shape {shape}."
            )
        samples_first = options.samples_axis == "rows"
        return cls(shape, 1 if samples_first != options.pixels else len(shape) - 1, samples_first)

    @property
    def axis(self) -> int:
        """The slowest axis that counts samples. Reads are slabs along it."""
        return 0 if self.samples_first else self.split

    @property
    def n_samples(self) -> int:
        return prod(self.shape[: self.split] if self.samples_first else self.shape[self.split :])

    @property
    def n_features(self) -> int:
        return prod(self.shape) // self.n_samples

    @property
    def sample_shape(self) -> tuple[int, ...] | None:
        shape = self.shape[self.split :] if self.samples_first else self.shape[: self.split]
        return shape if len(shape) > 1 else None

    @property
    def grid_shape(self) -> tuple[int, ...] | None:
        shape = self.shape[: self.split] if self.samples_first else self.shape[self.split :]
        return shape if len(shape) > 1 else None

    @property
    def step(self) -> int:
        """Samples per index of `axis`: a line of pixels, otherwise one."""
        return self.n_samples // self.shape[self.axis]

    @property
    def notes(self) -> tuple[str, ...]:
        if len(self.shape) == 2:
            return ()
        shape = " × ".join(map(str, self.shape))
        return (f"Read {shape} as {self.n_samples:,} samples of {self.n_features:,} features.",)

    def span(self, start: int, stop: int) -> tuple[int, int]:
        """The indices of `axis` that hold samples start..stop."""
        return start // self.step, -(-stop // self.step)

    def matrix(self, slab: Any) -> Any:
        if self.samples_first:
            return slab.reshape(-1, self.n_features)
        return slab.reshape(self.n_features, -1).T

    def rows(self, slab: Any, start: int, stop: int) -> np.ndarray:
        """Samples start..stop, in native byte order, from the slab that `span` names."""
        first = start % self.step
        rows = self.matrix(np.asarray(slab))[first : first + stop - start]
        return rows.astype(rows.dtype.newbyteorder("="), copy=False)
