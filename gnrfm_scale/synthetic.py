"""The paper's synthetic data (its section 4.1), at any size."""

from dataclasses import dataclass

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.convert import write_zarr
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.source import Source

# Each run of this many values has its own random stream, so any range reads the same data.
_VALUES_PER_STREAM = 2**19


@dataclass(frozen=True)
class Generated:
    X: np.ndarray
    labels: np.ndarray
    corrupted: np.ndarray
    noise: np.ndarray


class Subspaces(Source):
    """Samples from a union of subspaces, sorted by class, a share of them with x += σ‖x‖η."""

    name = "synthetic subspaces"

    def __init__(
        self,
        sizes: list[int],
        n_features: int,
        dimension: int = 5,
        noise: float = 0.05,
        corrupted: float = 0.2,
        seed: int = 0,
        dtype: str = "float64",
    ) -> None:
        if not sizes or min(sizes) < 1:
            raise InputError("Every subspace needs at least one sample.")
        if not 1 <= dimension <= n_features:
            raise InputError(f"The dimension must be from 1 to {n_features}, not {dimension}.")
        if not (noise >= 0 and 0 <= corrupted <= 1 and seed >= 0):
            raise InputError("Noise and seed must be at least 0, the corrupted share from 0 to 1.")
        self.ends = np.cumsum(sizes)
        self.n_samples, self.n_features = int(self.ends[-1]), n_features
        self.dtype = np.dtype(dtype)
        self.noise = noise
        self.corrupted = corrupted
        self.seed = seed
        self.grain = max(1, _VALUES_PER_STREAM // n_features)
        self.bases = _bases(len(sizes), n_features, dimension, seed).astype(self.dtype)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.draw(start, stop).X

    def draw(self, start: int = 0, stop: int | None = None) -> Generated:
        """Samples start..stop with the truth about them."""
        stop = self.n_samples if stop is None else stop
        first = start // self.grain
        parts = [self._stream(index) for index in range(first, -(-stop // self.grain))]
        wanted = slice(start - first * self.grain, stop - first * self.grain)
        return Generated(*(np.concatenate(column)[wanted] for column in zip(*parts, strict=True)))

    def write(self, target: Location, overwrite: bool = False) -> None:
        """A zarr group with `X`, `labels` and `corrupted`. Noise does not compress."""

        def truth(start: int, stop: int) -> dict[str, np.ndarray]:
            indices = range(start // self.grain, -(-stop // self.grain))
            labels, corrupted = map(np.concatenate, zip(*map(self._truth, indices), strict=True))
            wanted = slice(start % self.grain, start % self.grain + stop - start)
            return {"labels": labels[wanted], "corrupted": corrupted[wanted]}

        write_zarr(self, target, overwrite=overwrite, extras=truth, compress=False)

    def _truth(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        positions = np.arange(index * self.grain, min((index + 1) * self.grain, self.n_samples))
        labels = np.searchsorted(self.ends, positions, side="right").astype(np.int32)
        order = np.random.default_rng([self.seed, 2, index]).permutation(len(labels))
        # Rounded cumulatively, so that the share holds for short streams too.
        before, after = np.round(self.corrupted * np.array([positions[0], positions[-1] + 1]))
        return labels, order < after - before

    def _stream(self, index: int) -> tuple[np.ndarray, ...]:
        labels, corrupted = self._truth(index)
        rng = np.random.default_rng([self.seed, 1, index])
        weights = rng.standard_normal((len(labels), self.bases.shape[1]), dtype=self.dtype)
        X = np.empty((len(labels), self.n_features), self.dtype)
        for label in np.unique(labels):
            X[labels == label] = weights[labels == label] @ self.bases[label]
        noise = np.zeros_like(X)
        eta = rng.standard_normal((int(corrupted.sum()), self.n_features), dtype=self.dtype)
        noise[corrupted] = self.noise * np.linalg.norm(X[corrupted], axis=1, keepdims=True) * eta
        return X + noise, labels, corrupted, noise


def even_sizes(n_samples: int, n_clusters: int) -> list[int]:
    return [(n_samples + index) // n_clusters for index in reversed(range(n_clusters))]


def _bases(count: int, n_features: int, dimension: int, seed: int) -> np.ndarray:
    """Orthonormal rows for each subspace, (count, dimension, n_features), with B_{i+1} = T·B_i."""
    rng = np.random.default_rng([seed, 0])
    if n_features > 2048:
        # T would be m × m. In this many dimensions its images are as good as independent draws.
        return np.stack([_orthonormal(rng, n_features, dimension).T for _ in range(count)])
    rotation = _orthonormal(rng, n_features, n_features)
    bases = [_orthonormal(rng, n_features, dimension)]
    while len(bases) < count:
        bases.append(rotation @ bases[-1])
    return np.stack([basis.T for basis in bases])


def _orthonormal(rng: np.random.Generator, n_rows: int, n_columns: int) -> np.ndarray:
    Q, R = np.linalg.qr(rng.standard_normal((n_rows, n_columns)))
    return Q * np.sign(np.diag(R))
