"""What a job returns, in memory or from a store."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.result import open_result, read_model_arrays
from gnrfm_scale.pipeline.attributes import Attributes
from gnrfm_scale.pipeline.model import Model


@dataclass(frozen=True)
class Result:
    model: Model
    attributes: Attributes
    #: The per-sample arrays: NumPy's, or zarr's if they are in a store.
    columns: dict
    location: Location | None = None

    @classmethod
    def load(cls, location: Location) -> Self:
        group = open_result(location)
        attributes: Attributes = dict(group.attrs)
        arrays = read_model_arrays(location, group)
        with reading(location):
            eigenvalues = np.asarray(group["eigenvalues"])
        model = Model.restore(attributes["model"], arrays, eigenvalues)
        columns = {name: array for name, array in group.arrays() if name != "eigenvalues"}
        return cls(model, attributes, columns, location)
