"""All that it takes to label a sample, as plain arrays."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnrfm_scale.affinity.base import Eigenmap, Placement
from gnrfm_scale.affinity.registry import restore_embedder
from gnrfm_scale.affinity.representation import Encoder
from gnrfm_scale.partition.base import Partition
from gnrfm_scale.partition.registry import PARTITIONS
from gnrfm_scale.solver.kernels import Step, replay
from gnrfm_scale.solver.prepare import Preparation

# For a result that names none.
_FORMAT_1_PARTITION = "k-means"


@dataclass(frozen=True)
class Model:
    prepare: Preparation
    steps: Iterable[Step]
    encoder: Encoder
    eigenmap: Eigenmap
    partition: Partition
    #: The features of a bounded random sample, for pictures.
    sample: np.ndarray

    @property
    def n_features(self) -> int:
        return len(self.encoder.matrix)

    @property
    def n_clusters(self) -> int:
        return self.partition.n_clusters

    def place(self, raw: np.ndarray) -> tuple[Placement, np.ndarray]:
        """Any samples' placement, and their outlier scores: NaN for incomplete ones."""
        X, norms = self.prepare.with_norms(raw)
        _, V, errors = replay(X, self.steps)
        return self.eigenmap.place(self.encoder(X, V)), outlier_scores(errors, norms)

    def describe(self) -> dict[str, Any]:
        """What `arrays` leaves out, for the result's attributes."""
        return {
            "dtype": self.prepare.dtype.name,
            "normalize": self.prepare.normalize,
            "paired": self.encoder.paired,
            "embedder": self.eigenmap.embedder.kind,
            "n_eigenvectors": self.eigenmap.n_eigenvectors,
            "partition": self.partition.kind,
        }

    def arrays(self) -> Iterator[tuple[str, Any]]:
        if self.prepare.mean is not None:
            yield from (("mean", self.prepare.mean), ("scale", self.prepare.scale))
        for number, step in enumerate(self.steps, start=1):
            yield from ((f"step{number}_{name}", value) for name, value in step.record().items())
        embedder = self.eigenmap.embedder.record()
        yield from ((f"embedder_{name}", value) for name, value in embedder.items())
        yield from self.partition.record().items()
        yield from (("encoder", self.encoder.matrix), ("sample", self.sample))

    @classmethod
    def restore(
        cls, description: dict[str, Any], arrays: dict[str, np.ndarray], eigenvalues: np.ndarray
    ) -> "Model":
        def part(prefix: str) -> dict[str, np.ndarray]:
            names = [name for name in arrays if name.startswith(prefix)]
            return {name.removeprefix(prefix): arrays[name] for name in names}

        steps: list[Step] = []
        while record := part(f"step{len(steps) + 1}_"):
            steps.append(Step.from_record(record))
        dtype, normalize = np.dtype(description["dtype"]), description["normalize"]
        embedder = restore_embedder(description["embedder"], part("embedder_"))
        partition = PARTITIONS[description.get("partition", _FORMAT_1_PARTITION)]
        return cls(
            prepare=Preparation(dtype, normalize, arrays.get("mean"), arrays.get("scale")),
            steps=steps,
            encoder=Encoder(arrays["encoder"], description["paired"]),
            eigenmap=Eigenmap(embedder, eigenvalues, description["n_eigenvectors"]),
            partition=partition.from_record(arrays),
            sample=arrays["sample"],
        )


def outlier_scores(errors: np.ndarray, norms: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(norms), np.nan, errors).astype(np.float32)
