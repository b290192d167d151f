"""What an input says about its samples, apart from their values."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gnrfm_scale.io.georeference import Georeference


class Vector(Protocol):
    """One value for each sample, read a range at a time."""

    def slab(self, axis: int, start: int, stop: int, /) -> np.ndarray:
        """The values start..stop. The axis is 0."""

    def texts(self, start: int, stop: int, /) -> np.ndarray:
        """The same values as strings."""


@dataclass(frozen=True)
class Metadata:
    ids: Vector | None = None
    #: The type that the ids had before they became text, as `io/ids.py` names it.
    id_type: str | None = None
    weights: Vector | None = None
    #: The text that each sample was made from.
    texts: Vector | None = None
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
