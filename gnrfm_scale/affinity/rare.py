"""Groups among the unexplained samples, and the directions and landmarks that they need."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.affinity.cells import cell_means
from gnrfm_scale.affinity.graph import Landmarks, graph_rows, nearest_among
from gnrfm_scale.affinity.landmarks import Twins
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.spectral.nystrom import links

#: A group has more members than this.
COMPANIONS = 5
#: The most columns that one round adds to U.
NEW_COLUMNS = 48
# Members are this much nearer to each other than to the landmarks. Background is near 1.
_CLOSER = 0.75
# A direction is worth a column if it holds this share of a group's energy.
_LEAST_ENERGY = 0.1
#: Of a group's members, so many show its directions.
MEMBERS_SEEN = 64
_FEWEST_LANDMARKS, _MOST_LANDMARKS, _MEMBERS_PER_LANDMARK = 10, 30, 3


def groups_among(points: np.ndarray, distances: np.ndarray, signed: bool) -> list[np.ndarray]:
    """`points` are unit rows, and `distances` their 1 − cos to the landmarks."""
    if len(points) <= COMPANIONS:
        return []
    near, cosines = nearest_among(points, signed, COMPANIONS, 0)
    # Chance gives any sample a few near ones. Only in a group are those near each other too.
    mutual = np.mean(
        [_cosines(points, near[:, at], near[:, at - 1], signed) for at in range(COMPANIONS)], axis=0
    )
    is_grouped = 1 - np.minimum(mutual, cosines[:, -1]) < _CLOSER * distances
    linked = is_grouped[:, None] & is_grouped[near]
    graph = links(near, linked.astype(np.float32), len(points))
    graph.eliminate_zeros()
    labels = connected_components(graph, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    ends = np.cumsum(sizes)
    large = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > COMPANIONS)]
    return [order[ends[at] - sizes[at] : ends[at]] for at in large]


def _cosines(points: np.ndarray, one: np.ndarray, other: np.ndarray, signed: bool) -> np.ndarray:
    cosines = np.einsum("ij,ij->i", points[one], points[other])
    return cosines if signed else np.abs(cosines)


def directions_outside(basis: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Unit rows: the main directions of one group's samples that orthonormal `basis` lacks."""
    rest = members - members @ basis @ basis.T
    energies, mixes = np.linalg.eigh(rest @ rest.T)
    kept = energies > _LEAST_ENERGY * np.square(members).sum()
    return (mixes[:, kept] / np.sqrt(energies[kept])).T @ rest


def shared_directions(directions: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span most of these rows."""
    _, values, right = np.linalg.svd(directions, full_matrices=False)
    return right[values**2 > _LEAST_ENERGY][:NEW_COLUMNS].T


def with_groups(
    old: Landmarks, clusters: np.ndarray, groups: list[np.ndarray], mass: float, most: int
) -> Landmarks:
    """With cells for each group's features, whose rows stand for `mass` samples each.

    To stay within `most`, the clusters with the most landmarks give some up. All get fewer
    neighbours if the links of a small group would otherwise lead outside it.
    """
    groups = groups[: most // (2 * COMPANIONS)]
    sizes = np.array([len(group) for group in groups])
    wanted = np.clip(sizes // _MEMBERS_PER_LANDMARK, _FEWEST_LANDMARKS, _MOST_LANDMARKS)
    cap = _common_cap(np.r_[np.bincount(clusters), np.minimum(wanted, sizes)], most)
    rows, masses = [], []
    for cluster in np.unique(clusters):
        own = np.flatnonzero(clusters == cluster)
        kept = subsample(own, cap, old.seed)
        rows.append(old.rows[kept])
        masses.append(old.masses[kept] * old.masses[own].sum() / old.masses[kept].sum())
    for group, count in zip(groups, np.minimum(wanted, cap).tolist(), strict=True):
        cells = cell_means(group, np.full(len(group), mass), count, old.signed, old.seed, map)
        rows.append(cells[0])
        masses.append(cells[1])
    joined = graph_rows(np.vstack(rows))
    kept, twins = np.unique(Twins(joined).firsts(), return_inverse=True)
    smallest = min(map(len, rows[-len(groups) :]))
    n_neighbors = min(old.n_neighbors, max(COMPANIONS, 2 * smallest // 3))
    summed = np.bincount(twins, np.concatenate(masses))
    return Landmarks(joined[kept], summed, old.seed, old.signed, n_neighbors)


def _common_cap(counts: np.ndarray, total: int) -> int:
    """The largest at which the capped counts add up to no more than `total`."""
    caps = np.arange(1, counts.max() + 1)
    reached = np.cumsum(len(counts) - np.searchsorted(np.sort(counts), caps))
    return max(1, int(np.count_nonzero(reached <= total)))
