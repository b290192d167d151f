"""Each batch's offset within each kind of sample, from the features of a bounded draw.

The idea is Harmony's (Korsunsky et al., 2019). Soft k-means favours cells that hold all batches,
the offsets are measured within those cells, and the two steps take turns. Here a sample is

    its cell's mean + its batch's shift + its batch's own offset in that cell + noise,

so the kinds that match also move those that do not match yet.
"""

from dataclasses import dataclass

import numpy as np

from gnrfm_scale.affinity.correction import TILE_SAMPLES, Correction
from gnrfm_scale.affinity.graph import ROUNDING, TINY
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.sampling import subsample

#: A batch with fewer drawn samples is not corrected.
FEWEST_IN_BATCH = 10
_SAMPLES_PER_CELL = 30
_MOST_CELLS = 100
# The number of batches times that of cells is at most this.
_MOST_OFFSETS = 2**15
_ROUNDS = 10
# A sample belongs to the cells within about this share of the features' variance.
_WIDTH = 0.1
# A batch's pull to a cell is this power of how much it is lacking there.
_DIVERSITY = 2.0
_BALANCING_STEPS = 2
# An offset is drawn to zero as if by this many samples.
_PRIOR_SAMPLES = 3
# In each round a shift is held back as if by this share of its batch.
_INERTIA = 0.1
_COMPARED_SAMPLES = 300
# An offset counts from this multiple of the squared length that noise alone would give it.
_BEYOND_CHANCE = 1.5
# Lower logits would give subnormal numbers, which are slow.
_LEAST_LOGIT = -40


def harmonise(batches: list[np.ndarray], reference: np.ndarray | None, seed: int) -> Correction:
    """`batches` has each one's features. A `reference` stays where it is, and they move to it."""
    is_used = np.array([len(rows) >= FEWEST_IN_BATCH for rows in batches])
    parts = [rows for rows, used in zip(batches, is_used, strict=True) if used]
    parts = parts if reference is None else [reference.astype(batches[0].dtype), *parts]
    if len(parts) < 2:
        return Correction.none(len(batches), batches[0].shape[1])
    is_fixed = np.arange(len(parts)) < (reference is not None)
    # Far from the origin, float32 would lose the small distances.
    origin = np.mean([rows.mean(axis=0) for rows in parts], axis=0)
    parts = [rows - origin for rows in parts]
    shifts = _first_shifts(parts, is_fixed)
    moved = [rows - shift for rows, shift in zip(parts, shifts, strict=True)]
    n_samples = sum(map(len, parts))
    n_cells = max(1, min(n_samples // _SAMPLES_PER_CELL, _MOST_CELLS, _MOST_OFFSETS // len(parts)))
    pool = subsample(np.vstack(moved), _SAMPLES_PER_CELL * _MOST_CELLS, seed)
    centres = _spread_out(pool, n_cells, seed)
    width = _WIDTH * float(pool.var(axis=0).sum()) + TINY
    pulls = np.zeros((len(parts), n_cells))
    for _ in range(_ROUNDS):
        shares, pulls = _diverse_memberships(moved, centres, width, pulls)
        cells = _Cells.of(parts, shares)
        shifts, centres = cells.shifts_and_means(shifts, is_fixed)
        offsets = cells.offsets(shifts, centres, is_fixed)
        moved = [rows - R @ own for rows, R, own in zip(parts, shares, offsets, strict=True)]
    counts = np.zeros((len(batches), n_cells))
    counts[is_used] = cells.counts[~is_fixed]
    kept = (counts >= 1) | (counts > 0) & (counts == counts.max(axis=1, keepdims=True))
    return Correction(
        starts=np.r_[0, np.cumsum(kept.sum(axis=1))],
        centres=cells.means[~is_fixed][kept[is_used]] + origin,
        offsets=offsets[~is_fixed][kept[is_used]],
        counts=counts[kept],
        widths=np.full(len(batches), width),
    )


def harmonising_memory(n_drawn: int, n_batches: int, width: int, itemsize: int) -> StageMemory:
    """Copies of the drawn features, their memberships and the offsets; then the correction's."""
    offsets = min((n_batches + 1) * _MOST_CELLS, _MOST_OFFSETS) * width * itemsize
    per_sample = 2 * (width + _MOST_CELLS) * itemsize
    work = 2 * (n_drawn * per_sample + offsets)
    return StageMemory(held=3 * offsets, work=work, per_task=TILE_SAMPLES * per_sample)


def _first_shifts(parts: list[np.ndarray], is_fixed: np.ndarray) -> np.ndarray:
    """A batch starts with its mean on that of the broadest, if that makes the two overlap better.

    A narrow batch holds only some kinds, so its mean says nothing of its shift.
    """
    spreads = np.array([rows.var(axis=0).sum() for rows in parts])
    sizes = np.array(list(map(len, parts)))
    broadest = 0 if is_fixed[0] else int((spreads * sizes / (sizes + _COMPARED_SAMPLES)).argmax())
    known = subsample(parts[broadest], 3 * _COMPARED_SAMPLES, 0)
    shifts = np.array([rows.mean(axis=0) for rows in parts]) - parts[broadest].mean(axis=0)

    def gap(rows: np.ndarray) -> float:
        """Of the nearest quarter, since the others may be of kinds that only this batch has."""
        squares = np.square(known).sum(axis=1) - 2 * rows @ known.T
        return float(np.quantile(squares.min(axis=1) + np.square(rows).sum(axis=1), 0.25))

    for batch, rows in enumerate(parts):
        rows = subsample(rows, _COMPARED_SAMPLES, 0)
        is_broad = spreads[batch] > spreads[broadest] / 2
        shifts[batch] *= is_broad and gap(rows - shifts[batch]) < gap(rows)
    return shifts if is_fixed[0] else shifts - np.average(shifts, 0, sizes).astype(shifts.dtype)


def _spread_out(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The start of k-means++. scikit-learn's takes longer to import than all the rest to run."""
    random = np.random.default_rng(seed)
    squares = np.full(len(points), np.inf)
    chosen = [random.integers(len(points))]
    while len(chosen) < count:
        squares = np.minimum(squares, np.square(points - points[chosen[-1]]).sum(axis=1))
        chosen.append((squares / random.exponential(size=len(points))).argmax())
    return points[chosen]


def _memberships(points: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """Points × cells, with 1 for each point's nearest."""
    logits = points @ (centres.T * (2 / width))
    logits -= np.square(centres).sum(axis=1) / width
    logits -= logits.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logits, _LEAST_LOGIT, out=logits), out=logits)


def _diverse_memberships(
    parts: list[np.ndarray], centres: np.ndarray, width: float, pulls: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each batch's samples × cells, and batches × cells: the logarithm of each cell's pull."""
    nearness = [_memberships(rows, centres, width) for rows in parts]
    sizes = np.array(list(map(len, parts)))
    for _ in range(_BALANCING_STEPS):
        factors = np.exp(pulls).astype(centres.dtype)
        observed = np.array(
            [own * ((1 / (R @ own)) @ R) for R, own in zip(nearness, factors, strict=True)]
        )
        expected = np.outer(sizes / sizes.sum(), observed.sum(axis=0))
        # What is observed grows with the pull, so the full step would overshoot.
        lack = np.log((expected + 1) / (observed + 1))
        pulls = _DIVERSITY / (1 + _DIVERSITY) * (lack + pulls)
    for R, own in zip(nearness, np.exp(pulls).astype(centres.dtype), strict=True):
        R *= own
        R /= R.sum(axis=1, keepdims=True)
    return nearness, pulls


@dataclass(frozen=True)
class _Cells:
    #: Batches × cells: the samples, and their mean features.
    counts: np.ndarray
    means: np.ndarray
    #: For each cell, its samples' mean squared distance from the mean of their batch there.
    noise: np.ndarray

    @classmethod
    def of(cls, parts: list[np.ndarray], shares: list[np.ndarray]) -> "_Cells":
        pairs = list(zip(parts, shares, strict=True))
        counts = np.array([R.sum(axis=0) for R in shares]) + np.float32(ROUNDING)
        means = np.array([R.T @ rows for rows, R in pairs]) / counts[:, :, None]
        squares = sum(np.einsum("ij,ij->i", rows, rows) @ R for rows, R in pairs)
        within = np.maximum(squares - np.einsum("bk,bkj,bkj->k", counts, means, means), 0)
        # A weighted mean takes up this much of its samples' freedom, and a plain one takes 1.
        taken = np.array([np.einsum("ij,ij->j", R, R) for R in shares]) / counts
        return cls(counts, means, within / ((counts - taken).sum(axis=0) + _PRIOR_SAMPLES))

    def shifts_and_means(
        self, before: np.ndarray, is_fixed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least-squares fit of the batches' shifts and the cells' means."""
        N = self.counts.astype(np.float64)
        inertia = _INERTIA * N.sum(axis=1)
        scales = ~is_fixed / (N.sum(axis=1) + inertia + _PRIOR_SAMPLES)
        by_batch = np.einsum("bk,bkj->bj", self.counts, self.means) + inertia[:, None] * before
        by_cell = np.einsum("bk,bkj->kj", self.counts, self.means)
        # With the shifts eliminated, the system has a row for each cell.
        system = np.diag(N.sum(axis=0) + ROUNDING) - (N.T * scales) @ N
        means = np.linalg.solve(system, by_cell - (N.T * scales) @ by_batch)
        shifts = scales[:, None] * (by_batch - N @ means)
        return shifts.astype(self.means.dtype), means.astype(self.means.dtype)

    def offsets(self, shifts: np.ndarray, means: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
        """Batches × cells × features."""
        rest = self.means - shifts[:, None] - means
        rest *= _beyond_chance(rest, self.noise / self.counts)
        rest *= (self.counts / (self.counts + _PRIOR_SAMPLES))[:, :, None]
        if is_fixed[0]:
            rest -= rest[0].copy()
        sizes = self.counts.sum(axis=1)
        rest += (shifts * _beyond_chance(shifts, self.counts @ self.noise / sizes**2))[:, None]
        return rest


def _beyond_chance(offsets: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """James and Stein's factor for each offset. `chance` is the squared length that noise gives."""
    squares = np.einsum("...j,...j->...", offsets, offsets)
    return np.maximum(1 - _BEYOND_CHANCE * chance / (squares + TINY), 0)[..., None]
