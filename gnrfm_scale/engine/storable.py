"""Dataclasses that are stored as records, with one array for each field."""

from dataclasses import MISSING, dataclass, fields
from typing import Self

import numpy as np

from gnrfm_scale.engine.scratch import Record


@dataclass(frozen=True)
class Storable:
    """The names of the fields are part of the stored format. Older ones lack some with defaults."""

    def record(self) -> Record:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: np.asarray(it) for name, it in values.items() if it is not None}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        names = [it.name for it in fields(cls) if it.name in record or it.default is MISSING]
        arrays = {name: record[name] for name in names}
        return cls(**{name: it if it.ndim else it.item() for name, it in arrays.items()})

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.record().values())
