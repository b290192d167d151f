"""The first look at the data, and how raw samples become columns of X."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xxhash

from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.errors import InputError
from gnrfm_scale.jit import compiled


def working_dtype(dtype: np.dtype) -> np.dtype:
    """float32 where it holds the input exactly, else float64."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


@dataclass(frozen=True)
class Preparation:
    """Optionally shift and scale features, then optionally scale samples to unit norm.

    A sample with a missing value becomes zero, and so adds nothing to any sum.
    """

    dtype: np.dtype
    normalize: bool
    mean: np.ndarray | None = None
    scale: np.ndarray | None = None

    def __call__(self, raw: np.ndarray) -> np.ndarray:
        return self.with_norms(raw)[0]

    def with_norms(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X, and what each sample was divided by: NaN for one with a missing value."""
        if self.mean is not None and self.scale is not None:
            shifted = np.subtract(raw, self.mean, out=np.empty(raw.shape, self.dtype))
            raw = np.divide(shifted, self.scale.astype(self.dtype), out=shifted)
        return _scaled_rows(_frozen(raw, self.dtype), self.normalize)


@dataclass(frozen=True)
class Scan:
    n_missing: int
    first_missing: int | None
    #: Of the values, for telling whether the input changed. Depends on the block size.
    digest: str
    #: Per feature, over the complete samples.
    mean: np.ndarray
    variance: np.ndarray


def scan(engine: Engine) -> Scan:
    sums = engine.sum("scan", partial(_scan_block, working_dtype(engine.source.dtype)))
    moments = sums["moments"]
    return Scan(
        n_missing=engine.source.n_samples - moments.count,
        first_missing=min(sums["first_missing"], default=None),
        digest=xxhash.xxh3_128_hexdigest(b"".join(sums["digests"])),
        mean=moments.mean,
        variance=moments.scatter / max(moments.count, 1),
    )


def refuse_missing(name: str, count: int, first: int | None) -> None:
    if count:
        raise InputError(
            f"{name} has NaN or infinity in {count} sample{'s' * (count > 1)}; the first is sample "
            f"{first} (counting from 0). Fill them in, or pass `missing='skip'` to "
            "label them -1."
        )


@dataclass(frozen=True)
class _Moments:
    """Centred sums, merged pairwise, so that a large offset costs no digits."""

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    def __add__(self, other: "_Moments") -> "_Moments":
        count = self.count + other.count
        share, gap = other.count / max(count, 1), other.mean - self.mean
        with np.errstate(over="ignore", invalid="ignore"):
            scatter = self.scatter + other.scatter + self.count * share * gap**2
        return _Moments(count, self.mean + share * gap, scatter)


def _scan_block(dtype: np.dtype, block: Block) -> Sums:
    values = _frozen(block.read(), dtype)
    complete, mean, scatter = _moments(values)
    return {
        "moments": _Moments(int(complete.sum()), mean, scatter),
        "first_missing": (block.start + np.flatnonzero(~complete)[:1]).tolist(),
        "digests": [xxhash.xxh3_64_digest(values.data)],
    }


def _frozen(raw: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Always read-only, since numba would compile once more for a writable array."""
    view = np.require(np.asarray(raw), dtype, ["C", "A"]).view()
    view.flags.writeable = False
    return view


@compiled
def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n, m = values.shape
    complete = np.zeros(n, np.bool_)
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
        complete[i] = True
        count += 1
        for j in range(m):
            offset = values[i, j] - origin[j]
            total[j] += offset
            squares[j] += offset * offset
    for j in range(m):
        shift = total[j] / max(count, 1)
        origin[j] += shift
        squares[j] = max(squares[j] - shift * total[j], 0.0)
    return complete, origin, squares


@compiled
def _scaled_rows(values: np.ndarray, normalize: bool) -> tuple[np.ndarray, np.ndarray]:
    X, norms = np.empty(values.shape, values.dtype), np.ones(len(values))
    for i in range(len(values)):
        row, out = values[i], X[i]
        squares = values.dtype.type(0)
        for j in range(len(row)):
            squares += row[j] * row[j]
        if 1e-30 < squares < 1e30:
            if normalize:
                norms[i] = np.sqrt(squares)
            factor = values.dtype.type(1 / norms[i])
            for j in range(len(row)):
                out[j] = row[j] * factor
            continue
        # Rare: zero, missing, or so large or small that its square is out of range.
        norm = 0.0
        for value in row:
            norm = np.hypot(norm, np.float64(value))
        if not np.isfinite(norm):
            norms[i] = np.nan
        elif normalize and norm > 0:
            norms[i] = norm
        for j in range(len(row)):
            out[j] = 0 if np.isnan(norms[i]) else row[j] / norms[i]
    return X, norms
