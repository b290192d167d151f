"""Which axes of an array count samples, and how a box of it becomes rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions, input_option

Region = tuple[slice, ...]

#: The most values in a line of samples, which is read whole.
_LINE_VALUES = 2**22
_BAND_NAMES = re.compile(
    r"[cs]|(n?band|chan(nel)?|wave(length|number)|wv?l|spectr(al|um))s?|lambda|energy|mz"
)
_PLANE_NAMES = re.compile(r"[xy]|r?lat|r?lon|latitude|longitude|(row|col|column)s?|height|width")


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
class Axes:
    """What a format says about the axes of an array."""

    names: tuple[str, ...] = ()
    #: The axes that count samples, where the format settles it.
    samples: tuple[int, ...] = ()
    #: The format is made for images, so a cube is read by pixel unasked.
    is_image: bool = False
    #: The format puts bands first, but its writer may have stored any array as it came.
    may_be_bands_first: bool = False

    def among(self, names: re.Pattern[str]) -> set[int]:
        return {axis for axis, name in enumerate(self.names) if names.fullmatch(name.lower())}


UNNAMED = Axes()
GENES_BY_CELLS = Axes(("gene", "cell"), samples=(1,))


@dataclass(frozen=True)
class Layout:
    """The sample axes form one side of the matrix and the rest the other, each in C order."""

    shape: tuple[int, ...]
    sample_axes: tuple[int, ...]
    names: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, shape: tuple[int, ...], options: ReadOptions, name: str, axes: Axes = UNNAMED
    ) -> "Layout":
        shape = tuple(int(size) for size in shape)
        if 0 in shape:
            raise EmptyInputError(f"There is no data in {name}: its shape is {shape}.")
        if len(shape) < 2:
            raise InputError(
                f"Clustering needs a 2-D array of samples and features, but {name} is "
                f"{len(shape)}-D, with shape {shape}. Reshape it to (n_samples, n_features)."
            )
        if options.sample_axes:
            chosen = _given_axes(shape, options, name, axes)
        elif options.pixels:
            chosen = _pixel_axes(shape, options, name, axes)
        elif axes.samples:
            if len(shape) - 1 not in axes.samples:
                options.refuse(("samples_axis",), f"{name}, whose last axis holds its bands")
            chosen = set(axes.samples)
        elif options.samples_axis == "columns":
            chosen = {len(shape) - 1}
        elif axes.is_image and len(shape) > 2:
            long = {i for i, n in enumerate(shape) if n > 1}
            bands = axes.among(_BAND_NAMES)
            depth = axes.among(re.compile("z"))
            is_cube = long & bands and long <= bands | depth | axes.among(_PLANE_NAMES)
            chosen = _pixel_axes(shape, options, name, axes) if is_cube else {min(long, default=0)}
        else:
            chosen = {0}
        return cls(shape, tuple(sorted(chosen)), axes.names)

    @property
    def feature_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis not in self.sample_axes)

    @property
    def n_samples(self) -> int:
        return prod(self.shape[axis] for axis in self.sample_axes)

    @property
    def n_features(self) -> int:
        return prod(self.shape) // self.n_samples

    @property
    def sample_shape(self) -> tuple[int, ...] | None:
        return self._unflattened(self.feature_axes)

    @property
    def grid_shape(self) -> tuple[int, ...] | None:
        return self._unflattened(self.sample_axes)

    def _unflattened(self, axes: tuple[int, ...]) -> tuple[int, ...] | None:
        shape = [self.shape[axis] for axis in axes]
        # Formats with named axes keep those that an image does not have, with length 1.
        while self.names and 1 in shape:
            shape.remove(1)
        return tuple(shape) if len(shape) > 1 else None

    def ends_with(self, axes: tuple[int, ...]) -> bool:
        """Whether these are the last of the sample axes that have more than one index."""
        long = tuple(axis for axis in self.sample_axes if self.shape[axis] > 1)
        return long[-len(axes) :] == axes

    def spanning(self, axes: tuple[int, ...]) -> list[int]:
        """The axes whose length is that of all `axes` together, so that their names can be used."""
        return [axis for axis in axes if self.shape[axis] == prod(self.shape[i] for i in axes)]

    def stride(self, axis: int) -> int:
        """Samples per index of a sample axis."""
        return prod(self.shape[later] for later in self.sample_axes if later > axis)

    @property
    def axis(self) -> int:
        """The sample axis that reads run along: the slowest whose lines are small."""
        small = (i for i in self.sample_axes if self.stride(i) * self.n_features <= _LINE_VALUES)
        return next(small, self.sample_axes[-1])

    @property
    def step(self) -> int:
        """Samples per index of `axis`: a line of pixels, otherwise one."""
        return self.stride(self.axis)

    def grain(self, chunks: tuple[int, ...] | None) -> int:
        """The samples from the first of a chunk to the first of the next."""
        spans = (chunks[i] * self.stride(i) for i in self.sample_axes if chunks and chunks[i] > 1)
        return min(max(self.step, next(spans, 1)), self.n_samples)

    @property
    def notes(self) -> tuple[str, ...]:
        if len(self.shape) == 2:
            return ()
        shape = " × ".join(map(str, self.shape))
        if self.names:
            shape += f" ({', '.join(self.names)})"
        return (f"Read {shape} as {self.n_samples:,} samples of {self.n_features:,} features.",)

    def boxes(self, start: int, stop: int) -> Iterator[tuple[Region, slice]]:
        """The boxes that hold samples start..stop, each with the rows wanted of its matrix."""
        axis = self.axis
        step = self.step
        outer = [i for i in self.sample_axes if i < axis]
        plane = step * self.shape[axis]
        for index in range(start // plane, -(-stop // plane)):
            low, high = max(start - index * plane, 0), min(stop - index * plane, plane)
            region = [slice(0, size) for size in self.shape]
            region[axis] = slice(low // step, -(-high // step))
            for i in outer:
                at = index * plane // self.stride(i) % self.shape[i]
                region[i] = slice(at, at + 1)
            yield tuple(region), slice(low % step, low % step + high - low)

    def matrix(self, box: Any) -> Any:
        return box.transpose(self.sample_axes + self.feature_axes).reshape(-1, self.n_features)


def _given_axes(shape: tuple[int, ...], options: ReadOptions, name: str, axes: Axes) -> set[int]:
    option = input_option("sample_axes")
    n = len(shape)
    if n == 2 and not axes.names:
        raise InputError(
            f"{option} does not apply to {name}, which has two axes. Leave it out, or give "
            f"{input_option('samples_axis', 'columns')}."
        )
    known = {str(i): i % n for i in range(-n, n)}
    known |= {word.lower(): i for i, word in enumerate(axes.names) if axes.names.count(word) == 1}
    chosen = [known.get(str(axis).lower(), n) for axis in options.sample_axes]
    if n in chosen or len(set(chosen)) < len(chosen) or len(chosen) == n:
        names = f" or named {', '.join(axes.names)}" if axes.names else ""
        raise InputError(
            f"{option} takes some of the axes of {name}, each once, and leaves the rest as "
            f"features. Its shape is {shape}, and they are numbered 0 to {n - 1}{names}."
        )
    return set(chosen)


def _pixel_axes(shape: tuple[int, ...], options: ReadOptions, name: str, axes: Axes) -> set[int]:
    every = set(range(len(shape)))
    pixels = input_option("pixels", True)
    if len(shape) < 3:
        raise InputError(
            f"{pixels} needs a height × width × bands cube, but {name} has shape {shape}."
        )
    band = len(shape) - 1 if options.samples_axis == "rows" else 0
    if axes.may_be_bands_first and band and shape[0] < shape[band]:
        raise InputError(
            f"{name} has shape {shape}, and does not say which axis holds the bands. Give "
            f"{input_option('sample_axes', (1, 2))} for the first, or "
            f"{input_option('sample_axes', (0, 1))} for the last, in place of {pixels}."
        )
    plane = axes.among(_PLANE_NAMES)
    # A one-letter name counts only beside named pixel axes, since c may stand for columns.
    named = (i for i in axes.among(_BAND_NAMES) if len(axes.names[i]) > 1 or len(plane) == 2)
    if bands := {axis for axis in named if shape[axis] > 1}:
        return every - bands
    if len(plane) == 2 and (axes.is_image or band in plane):
        return plane
    if shape[band] == 1 and sum(size > 1 for size in shape) > 2:
        raise InputError(
            f"{pixels} would take axis {band} of {name} for the bands, but its shape is {shape}. "
            f"Name the axes of the pixels with {input_option('sample_axes')} instead."
        )
    return every - {band}
