"""The score of a compact partition, and a climb on it that moves whole groups."""

import numpy as np

from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.consensus import consensus
from gnrfm_scale.partition.leiden import members

# Cuts well below this share of the links differ by little that matters.
_CUT_FLOOR = 0.02
_SHARPNESS = 20


@compiled
def evenness(cut: float, chance: float) -> float:
    """High for a cheap cut into even clusters. `chance` is the sum of their squared shares."""
    return 1 / ((max(cut, 0.0) + _CUT_FLOOR) * chance**2 + 1e-30)


def explained_share(rows: np.ndarray, labels: np.ndarray) -> float:
    """Of the rows' variance, by their clusters' means."""
    centred = rows - rows.mean(axis=0)
    sums = np.square(members(labels).T @ centred).sum(axis=1)
    return float((sums / np.bincount(labels)).sum() / (np.vdot(centred, centred) + 1e-30))


def climbed(
    B: np.ndarray, rows: np.ndarray, groups: np.ndarray, starts: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The best of the climbs from these labels of the groups, and the consensus of them all.

    B holds the links between the groups. k-means's own optimum varies much from start to start.
    """
    sums = (members(groups).T @ (rows - rows.mean(axis=0))).astype(np.float64)
    B, gram, sizes = B / (B.sum() or 1), sums @ sums.T, np.bincount(groups).astype(np.float64)
    ends = [start.astype(np.int64) for start in starts]
    scores = (
        np.array([_climb(B, gram, sizes, labels, labels.max() + 1) for labels in ends]) + 1e-300
    )
    weights = (scores / scores.max()) ** _SHARPNESS
    return ends[scores.argmax()][groups], consensus(ends, weights, sizes)[groups]


@compiled
def _climb(
    B: np.ndarray, gram: np.ndarray, sizes: np.ndarray, labels: np.ndarray, count: int
) -> float:
    """Move the group that most raises evenness × explained variance², until none does."""
    n = len(labels)
    linked, products, volumes = np.zeros((n, count)), np.zeros((n, count)), np.zeros(n)
    for i in range(n):
        for j in range(n):
            linked[i, labels[j]] += B[i, j]
            products[i, labels[j]] += gram[i, j]
            volumes[i] += B[i, j]
    score = 0.0
    for _ in range(2 * n):
        volume, size, squares = np.zeros(count), np.zeros(count), np.zeros(count)
        cut, chance, spread = 1.0, 0.0, 0.0
        for i in range(n):
            volume[labels[i]] += volumes[i]
            size[labels[i]] += sizes[i]
            squares[labels[i]] += products[i, labels[i]]
            cut -= linked[i, labels[i]]
        for to in range(count):
            chance += volume[to] ** 2
            spread += squares[to] / size[to]
        score = evenness(cut, chance) * spread**2
        best, mover, target = score * (1 + 1e-9), -1, -1
        for i in range(n):
            own = labels[i]
            if size[own] == sizes[i]:
                continue
            left = (squares[own] - 2 * products[i, own] + gram[i, i]) / (size[own] - sizes[i])
            rest = spread + left - squares[own] / size[own]
            for to in range(count):
                joined = (squares[to] + 2 * products[i, to] + gram[i, i]) / (size[to] + sizes[i])
                new_cut = cut - 2 * (linked[i, to] - linked[i, own] + B[i, i])
                new_chance = chance + 2 * volumes[i] * (volume[to] - volume[own] + volumes[i])
                moved = (
                    evenness(new_cut, new_chance) * (rest + joined - squares[to] / size[to]) ** 2
                )
                if moved > best and to != own:
                    best, mover, target = moved, i, to
        if mover < 0:
            break
        for j in range(n):
            linked[j, labels[mover]] -= B[mover, j]
            linked[j, target] += B[mover, j]
            products[j, labels[mover]] -= gram[mover, j]
            products[j, target] += gram[mover, j]
        labels[mover] = target
    return score
