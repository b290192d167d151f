"""All that it takes to label a sample, as plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnrfm_scale.affinity.base import Eigenmap, Placement
from gnrfm_scale.affinity.novelty import Novelty
from gnrfm_scale.affinity.registry import restore_embedder
from gnrfm_scale.affinity.representation import Encoder
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import Raw
from gnrfm_scale.partition.base import Hierarchy, Partition
from gnrfm_scale.partition.registry import STORED
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.steps import Steps
from gnrfm_scale.spectral.rows import unit_rows

# For a result that names none.
_FORMAT_1_PARTITION = "k-means"


@dataclass(frozen=True)
class Model:
    prepare: Preparation
    steps: Steps
    encoder: Encoder
    eigenmap: Eigenmap
    partition: Partition
    #: The features of a bounded random sample, for pictures.
    sample: np.ndarray
    #: None before format 3.
    novelty: Novelty | None = None

    @property
    def n_features(self) -> int:
        return len(self.encoder.matrix)

    @property
    def n_clusters(self) -> int:
        return self.partition.n_clusters

    @property
    def nbytes(self) -> int:
        return sum(np.asarray(array).nbytes for _, array in self.arrays())

    @property
    def unit_sample(self) -> np.ndarray:
        """`sample` as unit rows, without any columns of V."""
        return unit_rows(self.sample[:, : self.encoder.matrix.shape[1] + bool(self.encoder.radius)])

    @property
    def hierarchy(self) -> Hierarchy | None:
        """None for a result of format 1."""
        return self.partition.hierarchy(self.eigenmap)

    def known_novelty(self) -> Novelty:
        if self.novelty is None:
            raise InputError(
                "This model has no novelty: it was fitted by an earlier release, which measured "
                "none. Cluster the input again."
            )
        return self.novelty

    def place(self, raw: Raw, errors: np.ndarray | None = None) -> tuple[Placement, np.ndarray]:
        """Any samples' placement, and their outlier scores: NaN for incomplete ones.

        Pass their ‖e‖ if it is known.
        """
        V = None
        if errors is None or self.encoder.paired:
            solved = self.steps.solve(self.prepare, raw, with_V=self.encoder.paired)
            V, errors = solved.V, solved.errors
        features, units = self.encoder(self.prepare, raw, V)
        placement = replace(self.eigenmap.place(features), features=features)
        return replace(placement, residuals=errors * units), outlier_scores(errors, units)

    def describe(self) -> dict[str, Any]:
        """What `arrays` leaves out, for the result's attributes."""
        return {
            **self.prepare.describe(),
            **self.encoder.describe(),
            "embedder": self.eigenmap.embedder.kind,
            "n_eigenvectors": self.eigenmap.n_eigenvectors,
            "partition": self.partition.kind,
        }

    def arrays(self) -> Iterator[tuple[str, Any]]:
        yield from self.prepare.arrays()
        yield from self.steps.arrays()
        embedder = self.eigenmap.embedder.record()
        yield from ((f"embedder_{name}", value) for name, value in embedder.items())
        yield from self.partition.record().items()
        novelty = self.novelty.record() if self.novelty else {}
        yield from ((f"novelty_{name}", value) for name, value in novelty.items())
        yield from (("encoder", self.encoder.matrix), ("sample", self.sample))

    @classmethod
    def restore(
        cls, description: dict[str, Any], arrays: dict[str, np.ndarray], eigenvalues: np.ndarray
    ) -> "Model":
        def part(prefix: str) -> dict[str, np.ndarray]:
            names = [name for name in arrays if name.startswith(prefix)]
            return {name.removeprefix(prefix): arrays[name] for name in names}

        embedder = restore_embedder(description["embedder"], part("embedder_"))
        partition = STORED[description.get("partition", _FORMAT_1_PARTITION)]
        return cls(
            prepare=Preparation.restore(description, arrays),
            steps=Steps.restore(arrays),
            encoder=Encoder.restore(description, arrays["encoder"]),
            eigenmap=Eigenmap(embedder, eigenvalues, description["n_eigenvectors"]),
            partition=partition.from_record(arrays),
            sample=arrays["sample"],
            novelty=Novelty.from_record(part("novelty_")) if part("novelty_") else None,
        )


def outlier_scores(errors: np.ndarray, units: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(units), np.nan, errors).astype(np.float32)
