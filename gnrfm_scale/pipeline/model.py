"""All that it takes to label a sample, as plain arrays."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gnrfm_scale.affinity.cosine import CosineEmbedder
from gnrfm_scale.affinity.representation import Encoder
from gnrfm_scale.affinity.sparse import SparseEmbedder
from gnrfm_scale.affinity.svd import DenseEmbedder, QuadraticEmbedder
from gnrfm_scale.solver.kernels import Step, replay
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.spectral.kmeans import Partition

Embedder = CosineEmbedder | DenseEmbedder | QuadraticEmbedder | SparseEmbedder
_EMBEDDERS: dict[str, Any] = {kind.kind: kind for kind in Embedder.__args__}  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Model:
    prepare: Preparation
    steps: Iterable[Step]
    encoder: Encoder
    embedder: Embedder
    eigenvalues: np.ndarray
    n_eigenvectors: int
    partition: Partition
    #: The features of a bounded random sample, for pictures.
    sample: np.ndarray

    @property
    def n_features(self) -> int:
        return len(self.encoder.matrix)

    @property
    def n_clusters(self) -> int:
        return len(self.partition.centres)

    def place(self, raw: np.ndarray) -> dict[str, np.ndarray]:
        """The embedding and outlier score of any samples. The score is NaN for incomplete ones."""
        X, norms = self.prepare.with_norms(raw)
        _, V, errors = replay(X, self.steps)
        embedding = embed(self.embedder, self.n_eigenvectors, self.encoder(X, V))
        return {"embedding": embedding, "outlier_score": outlier_scores(errors, norms)}

    def describe(self) -> dict[str, Any]:
        """What `arrays` leaves out, for the result's attributes."""
        return {
            "dtype": self.prepare.dtype.name,
            "normalize": self.prepare.normalize,
            "paired": self.encoder.paired,
            "embedder": self.embedder.kind,
            "n_eigenvectors": self.n_eigenvectors,
        }

    def arrays(self) -> Iterator[tuple[str, Any]]:
        if self.prepare.mean is not None:
            yield from (("mean", self.prepare.mean), ("scale", self.prepare.scale))
        for number, step in enumerate(self.steps, start=1):
            yield from ((f"step{number}_{name}", value) for name, value in step.record().items())
        yield from ((f"embedder_{name}", value) for name, value in record_of(self.embedder).items())
        yield from (("centres", self.partition.centres), ("column_weights", self.partition.weights))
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
        return cls(
            prepare=Preparation(dtype, normalize, arrays.get("mean"), arrays.get("scale")),
            steps=steps,
            encoder=Encoder(arrays["encoder"], description["paired"]),
            embedder=embedder_from(description["embedder"], part("embedder_")),
            eigenvalues=eigenvalues,
            n_eigenvectors=description["n_eigenvectors"],
            partition=Partition(arrays["column_weights"], arrays["centres"]),
            sample=arrays["sample"],
        )


def record_of(embedder: Embedder) -> dict[str, Any]:
    return {item.name: getattr(embedder, item.name) for item in fields(embedder)}


def embedder_from(kind: str, record: dict[str, np.ndarray]) -> Embedder:
    return _EMBEDDERS[kind](**{item.name: record[item.name] for item in fields(_EMBEDDERS[kind])})


def embed(embedder: Embedder, n_eigenvectors: int, features: np.ndarray) -> np.ndarray:
    """Padded with zero columns where the affinity has too few eigenvectors."""
    found = embedder(features)[:, :n_eigenvectors]
    embedding = np.zeros((len(features), n_eigenvectors), np.float32)
    embedding[:, : found.shape[1]] = found
    return embedding


def outlier_scores(errors: np.ndarray, norms: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(norms), np.nan, errors).astype(np.float32)
