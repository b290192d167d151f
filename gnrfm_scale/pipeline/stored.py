"""A result's arrays per sample, as the input of further work."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.engine.ordered import map_on_workers
from gnrfm_scale.engine.worker_checks import Admission, check_workers
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.metadata import Categories, Metadata
from gnrfm_scale.io.pieces import Mapper
from gnrfm_scale.io.source import Source
from gnrfm_scale.pipeline import WORKER_MODULE


class StoredSamples(Source):
    """A result's outlier score, novelty, embedding and any links, side by side."""

    dtype = np.dtype(np.float64)
    name = "the result"

    def __init__(self, columns: dict[str, Any], by_values: Sequence[str] = ()) -> None:
        """With the values that the column `by` numbers, the source has that column too."""
        self.columns = columns
        if by_values:
            by = Categories(tuple(by_values), _StoredCodes(columns["by"]))
            self.metadata = Metadata(categories={"by_column": by})
        self.n_samples, self.width = columns["embedding"].shape
        self.names = [
            name for name in ("embedding", "link_indices", "link_weights") if name in columns
        ]
        self.n_features = 2 + sum(columns[name].shape[1] for name in self.names)
        self.has_ids = "ids" in columns
        self.in_memory = isinstance(columns["embedding"], np.ndarray)

    def read(self, start: int, stop: int) -> np.ndarray:
        with reading(self.name):
            # A result with no novelty repeats its scores in that place.
            second = "novelty" if "novelty" in self.columns else "outlier_score"
            names = "outlier_score", second, *self.names
            parts = [self.columns[name][start:stop] for name in names]
        return np.column_stack(parts).astype(self.dtype, copy=False)

    @property
    def has_texts(self) -> bool:
        return "texts" in self.columns

    def read_texts(self, start: int, stop: int) -> np.ndarray:
        with reading(self.name):
            return self.columns["texts"][start:stop]

    def read_ids(self, start: int, stop: int) -> np.ndarray:
        return self.columns["ids"][start:stop]


@dataclass(frozen=True)
class _StoredCodes:
    column: Any

    def slab(self, _axis: int, start: int, stop: int) -> np.ndarray:
        return self.column[start:stop]


def mapper_for(client: Any, columns: dict[str, Any], target: Location | None = None) -> Mapper:
    """With a client, once its workers are seen to read these arrays and to reach the target."""
    if client is None:
        return map
    source = StoredSamples(columns)
    probes = {}
    if target:
        target.parent.make_folder()
        probes[f"output location {target}"] = target.with_suffix(".gnrfm-probe")
    check_workers(client, WORKER_MODULE, source, probes)
    return partial(map_on_workers, client, Admission.to(source))
