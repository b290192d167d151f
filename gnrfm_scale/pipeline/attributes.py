"""What a result says about how it came to be."""

import warnings
from typing import Any

from gnrfm_scale.errors import DataWarning
from gnrfm_scale.io.readers.fitted import features_of
from gnrfm_scale.io.source import Source
from gnrfm_scale.release import VERSION

Attributes = dict[str, Any]


def new_attributes(kind: str, source: Source) -> Attributes:
    described = {
        "name": source.name,
        "n_samples": source.n_samples,
        **features_of(source),
        "dtype": source.dtype.name,
        "id_type": source.id_type,
        "notes": list(source.notes),
        "sample_shape": source.sample_shape and list(source.sample_shape),
        "grid_shape": source.grid_shape and list(source.grid_shape),
        "georeference": source.georeference,
    }
    attributes = {"kind": kind, "version": VERSION, "input": described, "warnings": []}
    for doubt in source.warnings:
        warn(attributes, doubt)
    return attributes


def warn(attributes: Attributes, message: str, category: type[Warning] = DataWarning) -> None:
    attributes["warnings"].append(message)
    warnings.warn(message, category, stacklevel=2)
