"""The first look at every sample: what is missing, what is zero, and the features' moments."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.engine.runner import Block, Engine, Kernel, Sums, together
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import Raw, Source, as_dense, as_sparse
from gnrfm_scale.jit import compiled
from gnrfm_scale.solver.kernels import tiles
from gnrfm_scale.solver.prepare import Preparation, converted, working_dtype


@dataclass(frozen=True)
class Moments:
    """Per feature, over the complete samples. Centred sums, so that an offset costs no digits."""

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self.scatter / max(self.count, 1)

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        share = other.count / max(count, 1)
        gap = other.mean - self.mean
        with np.errstate(over="ignore", invalid="ignore"):
            scatter = self.scatter + other.scatter + self.count * share * gap**2
        return Moments(count, self.mean + share * gap, scatter)

    @classmethod
    def of(cls, prepare: Preparation, raw: Raw) -> "Moments":
        """The moments of these samples, after any weighting of counts."""
        if not prepare.keeps_sparse(raw):
            return cls(*_moments(prepare.weighted(raw)))
        rows = as_sparse(raw)
        rows = rows[entries_per_sample(rows) >= 0]
        count, n_features = rows.shape
        entries = prepare.entries(rows)
        per_feature = partial(np.bincount, rows.indices, minlength=n_features)
        mean = per_feature(entries) / max(count, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            scatter = per_feature((entries - mean[rows.indices]) ** 2)
            return cls(count, mean, scatter + (count - per_feature()) * mean**2)


@dataclass(frozen=True)
class Scan:
    """Counts, and so the same for any block size and whether the input is dense or sparse."""

    n_missing: int
    first_missing: int | None
    #: Samples that are complete and not all zero.
    n_usable: int
    #: For each feature, the complete samples in which it is not zero.
    frequencies: np.ndarray
    has_negative: bool

    @property
    def n_entries(self) -> int:
        return int(self.frequencies.sum())


def scan(engine: Engine, *others: Kernel) -> tuple[Scan, Sums]:
    """One pass, which also runs the other kernels and returns their sums."""
    sums = engine.sum("scan", together(_scan_block, *others))
    counts = sums["n_missing"], min(sums["first_missing"], default=None), sums["n_usable"]
    return Scan(*counts, sums["frequencies"], sums["n_negative"] > 0), sums


def moments_block(prepare: Preparation, block: Block) -> Sums:
    return {"moments": Moments.of(prepare, block.read())}


def overflow_block(prepare: Preparation, block: Block) -> Sums:
    """The first sample whose values are finite but cannot be prepared, and its largest value."""
    raw = block.read()
    norms = prepare.project(raw, np.zeros((raw.shape[1], 1)))[1]
    for row in np.flatnonzero(~np.isfinite(norms)).tolist():
        values = as_dense(raw[row : row + 1])[0]
        if np.isfinite(values).all():
            feature = int(np.abs(values).argmax())
            return {"overflows": [(block.start + row, feature, str(values[feature]))]}
    return {"overflows": []}


def refuse_overflow(source: Source, prepare: Preparation, sums: Sums) -> None:
    for sample, feature, value in sorted(sums["overflows"])[:1]:
        name = source.feature_names[feature] if source.feature_names else feature
        raise InputError(
            f"Sample {sample} of {source.name} (counting from 0) has the value {value} in feature "
            f"{name}, which overflows the model's type, {prepare.dtype}. Correct it, or if it "
            "stands for no data, pass `missing='skip'` to label such samples -1."
        )


def refuse_missing(name: str, count: int, first: int | None) -> None:
    if count:
        raise InputError(
            f"{name} has NaN or infinity in {count} sample{'s' * (count > 1)}; the first is sample "
            f"{first} (counting from 0). Fill them in, or pass `missing='skip'` to label them -1."
        )


def entries_per_sample(raw: Raw) -> np.ndarray:
    """How many of a sample's values are not zero; −1 if one is missing."""
    return _census(raw)[0]


def _scan_block(block: Block) -> Sums:
    filled, frequencies, n_negative = _census(block.read())
    missing = np.flatnonzero(filled < 0)
    return {
        "n_missing": len(missing),
        "first_missing": (block.start + missing[:1]).tolist(),
        "n_usable": int(np.count_nonzero(filled > 0)),
        "frequencies": frequencies,
        "n_negative": n_negative,
    }


def _census(raw: Raw) -> tuple[np.ndarray, np.ndarray, int]:
    if not isinstance(raw, np.ndarray):
        return _sparse_census(raw)
    dtype = working_dtype(raw.dtype)
    n_negative = 0
    filled = np.empty(len(raw), np.int64)
    frequencies = np.zeros(raw.shape[1], np.int64)
    for rows in tiles(*raw.shape):
        n_negative += _dense_census(converted(raw[rows], dtype), filled[rows], frequencies)
    return filled, frequencies, n_negative


def _sparse_census(rows: csr_array) -> tuple[np.ndarray, np.ndarray, int]:
    finite = np.isfinite(rows.data)
    filled = np.diff(rows.indptr)
    indices = rows.indices
    if not finite.all():
        complete = np.ones(len(filled), bool)
        complete[np.searchsorted(rows.indptr, np.flatnonzero(~finite), "right") - 1] = False
        filled, indices = np.where(complete, filled, -1), indices[np.repeat(complete, filled)]
    n_negative = int(np.count_nonzero(finite & (rows.data < 0)))
    return filled, np.bincount(indices, minlength=rows.shape[1]), n_negative


@compiled
def _dense_census(values: np.ndarray, filled: np.ndarray, frequencies: np.ndarray) -> int:
    """Returns how many samples have a negative value. Counts in floats, which vectorise best."""
    zero, one = values.dtype.type(0), values.dtype.type(1)
    tally = np.zeros(values.shape[1], values.dtype)
    n_negative = 0
    for i in range(len(values)):
        row = values[i]
        nothing, count, below = zero, zero, zero
        for j in range(len(row)):
            value = row[j]
            present = one if value != 0 else zero
            nothing += value * zero  # NaN for NaN and for infinity
            below += one if (value < 0) & (value * zero == 0) else zero
            count += present
            tally[j] += present
        n_negative += below > 0
        filled[i] = count
        if nothing != 0:
            filled[i] = -1
            for j in range(len(row)):
                tally[j] -= one if row[j] != 0 else zero
    for j in range(len(tally)):
        frequencies[j] += np.int64(tally[j])
    return n_negative


@compiled
def _moments(values: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    n, m = values.shape
    origin, total, squares = np.zeros(m), np.zeros(m), np.zeros(m)
    count = 0
    for i in range(n):
        faults = 0
        for j in range(m):
            faults += not np.isfinite(values[i, j])
        if faults:
            continue
        if count == 0:
            for j in range(m):
                origin[j] = values[i, j]
        count += 1
        for j in range(m):
            offset = values[i, j] - origin[j]
            total[j] += offset
            squares[j] += offset * offset
    for j in range(m):
        shift = total[j] / max(count, 1)
        origin[j] += shift
        squares[j] = max(squares[j] - shift * total[j], 0.0)
    return count, origin, squares
