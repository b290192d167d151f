"""What an input says about its samples, apart from their values."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.georeference import Georeference
from gnrfm_scale.io.pieces import PIECE_SAMPLES


class Numbers(Protocol):
    """One value for each sample, read a range at a time."""

    def slab(self, axis: int, start: int, stop: int, /) -> np.ndarray:
        """The values start..stop. The axis is 0."""


class Vector(Numbers, Protocol):
    def texts(self, start: int, stop: int, /) -> np.ndarray:
        """The same values as strings."""


@dataclass(frozen=True)
class Categories:
    """A column with a few values."""

    #: As text, with "" for a missing one.
    values: tuple[str, ...]
    #: Each sample's, as an int32 position among those.
    codes: Numbers

    def read(self, start: int, stop: int) -> np.ndarray:
        with reading("the samples' batches or groups"):
            return self.codes.slab(0, start, stop)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The codes at these positions, which may come in any order."""
        codes = np.empty(len(positions), np.int32)
        pieces = positions // PIECE_SAMPLES
        for piece in np.unique(pieces):
            wanted = positions[pieces == piece]
            first = int(wanted.min())
            codes[pieces == piece] = self.read(first, int(wanted.max()) + 1)[wanted - first]
        return codes


@dataclass(frozen=True)
class Metadata:
    ids: Vector | None = None
    #: The type that the ids had before they became text, as `io/ids.py` names it.
    id_type: str | None = None
    weights: Vector | None = None
    #: The text that each sample was made from.
    texts: Vector | None = None
    #: By the option that names their column, such as "batch_column".
    categories: dict[str, Categories] = field(default_factory=dict)
    #: The input options that it was read with: its layout, its dialect and its side columns.
    options: dict[str, Any] = field(default_factory=dict)
    feature_names: tuple[str, ...] | None = None
    #: What a table's other columns were taken for, so that `predict` need not guess again.
    column_roles: dict[str, Any] | None = None
    #: The shape of one sample before it was flattened, such as an image's height and width.
    sample_shape: tuple[int, ...] | None = None
    #: The grid that the samples were flattened from in C order, such as a cube's pixels.
    grid_shape: tuple[int, ...] | None = None
    #: The place on the earth of the grid's last two axes.
    georeference: Georeference | None = None
    #: False if the input is read for an old job or model that took a raster's values unscaled.
    applies_scales: bool = True
    #: What the reader decided, such as the columns used. They are shown to the user and recorded.
    notes: tuple[str, ...] = ()
    #: What may have been misread, such as numeric columns left out. They are recorded too.
    warnings: tuple[str, ...] = ()


NO_METADATA = Metadata()
