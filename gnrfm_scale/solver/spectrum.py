"""The left singular vectors and singular values of X, for the start and the pseudo-inverse."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.errors import InputError
from gnrfm_scale.solver.kernels import tiles
from gnrfm_scale.solver.prepare import Preparation

#: Above this many features XXᵀ is not formed, and a randomized range finder takes over.
GRAM_FEATURES = 2048
_OVERSAMPLING = 16
_POWER_PASSES = 2


@dataclass(frozen=True)
class Spectrum:
    #: m × q, orthonormal columns.
    vectors: np.ndarray
    #: q positive values, descending.
    values: np.ndarray
    #: ‖X‖², including any part outside the q directions.
    energy: float

    def weighted(self, weight: float) -> "Spectrum":
        """As if every sample stood for this many."""
        return Spectrum(self.vectors, self.values * np.sqrt(weight), self.energy * weight)


def sketch_width(n_samples: int, n_features: int, rank: int) -> int:
    return min(n_samples, n_features, rank + _OVERSAMPLING)


def spectrum_passes(n_features: int) -> int:
    return 1 if n_features <= GRAM_FEATURES else 1 + _POWER_PASSES


def find_spectrum(engine: Engine, prepare: Preparation, rank: int, seed: int) -> Spectrum:
    """All of the spectrum in one pass; for wide data, its `rank` leading directions in three."""

    def compute() -> dict[str, np.ndarray]:
        if engine.source.n_features <= GRAM_FEATURES:
            return _from_gram(engine, prepare)
        return _from_sketch(engine, prepare, rank, seed)

    record = engine.remember("spectrum", compute)
    return Spectrum(record["vectors"], record["values"], float(record["energy"]))


def _from_gram(engine: Engine, prepare: Preparation) -> dict[str, np.ndarray]:
    gram = engine.sum("spectrum", partial(_gram_block, prepare))["gram"]
    return _decompose(gram, np.trace(gram), engine.source.n_samples, prepare.dtype)


def _from_sketch(
    engine: Engine, prepare: Preparation, rank: int, seed: int
) -> dict[str, np.ndarray]:
    n, m = engine.source.n_samples, engine.source.n_features
    rng = np.random.default_rng(seed)
    Q = rng.standard_normal((m, sketch_width(n, m, rank)), dtype=prepare.dtype)

    def power_pass(label: str, Q: np.ndarray) -> dict[str, np.ndarray]:
        image = engine.sum(label, partial(_power_block, prepare, Q))["image"]
        _check_range(np.abs(image).max(), prepare.dtype)
        image = image.astype(prepare.dtype, copy=False)
        return {"Q": scipy.linalg.qr(image, mode="economic", overwrite_a=True)[0]}

    for index in range(_POWER_PASSES):
        Q = engine.remember(f"range-{index}", partial(power_pass, f"range {index + 1}", Q))["Q"]
    sums = engine.sum("spectrum", partial(_projected_gram_block, prepare, Q))
    record = _decompose(sums["gram"], sums["energy"], n, prepare.dtype)
    return {**record, "vectors": Q @ record["vectors"].astype(prepare.dtype)}


def _decompose(gram: np.ndarray, energy: float, n: int, dtype: np.dtype) -> dict[str, np.ndarray]:
    _check_range(energy, dtype)
    size = len(gram)
    leading = (size - n, size - 1) if 4 * n < size else None
    squares, vectors = scipy.linalg.eigh(
        gram, subset_by_index=leading, driver="evr" if leading else "evd"
    )
    # Below this lies only rounding: of the Gram matrix, or of the data itself.
    floor = max(size * np.finfo(np.float64).eps, (8 * float(np.finfo(dtype).eps)) ** 2)
    real = np.flatnonzero(squares > floor * squares[-1])[::-1][:n]
    vectors = vectors[:, real]
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(real))])
    return {
        "vectors": vectors * signs,
        "values": np.sqrt(squares[real]),
        "energy": np.array(energy),
    }


def _check_range(size: float, dtype: np.dtype) -> None:
    if size == 0:
        raise InputError("Every sample is zero or skipped, so there is nothing to fit.")
    if not np.finfo(dtype).tiny < size < np.finfo(dtype).max:
        raise InputError(
            f"The squares of the values are out of range for {dtype}. Rescale the data, or leave "
            "`normalize` on."
        )


@np.errstate(over="ignore", invalid="ignore")  # _check_range says what to do
def _gram_block(prepare: Preparation, block: Block) -> Sums:
    """Squaring halves the digits, hence float64."""
    raw = block.read()
    gram = np.zeros((raw.shape[1],) * 2)
    for rows in tiles(*raw.shape):
        X = prepare(raw[rows]).astype(np.float64, copy=False)
        gram += X.T @ X
    return {"gram": gram}


@np.errstate(over="ignore", invalid="ignore")
def _power_block(prepare: Preparation, Q: np.ndarray, block: Block) -> Sums:
    if prepare.sparse:
        rows = prepare.sparse_rows(block.read())[0]
        image = np.zeros(Q.shape)
        rows.add_transposed_times(rows.times(Q), image)
        return {"image": image}
    X = prepare(block.read())
    return {"image": X.T @ (X @ Q)}


def _projected_gram_block(prepare: Preparation, Q: np.ndarray, block: Block) -> Sums:
    if prepare.sparse:
        rows = prepare.sparse_rows(block.read())[0]
        coordinates = rows.times(Q)
        energy = rows.squares.sum()
    else:
        X = prepare(block.read())
        coordinates = (X @ Q).astype(np.float64)
        energy = np.einsum("ij,ij->i", X, X).sum(dtype=np.float64)
    return {"gram": coordinates.T @ coordinates, "energy": energy}
