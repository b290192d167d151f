"""Dataclasses that are stored as records, with one array for each field."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from gnrfm_scale.engine.scratch import Record


@dataclass(frozen=True)
class Storable:
    """The names of the fields are part of the stored format."""

    def record(self) -> Record:
        return {item.name: np.asarray(getattr(self, item.name)) for item in fields(self)}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        arrays = {item.name: record[item.name] for item in fields(cls)}
        return cls(**{name: it if it.ndim else it.item() for name, it in arrays.items()})

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.record().values())
