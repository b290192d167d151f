"""Groups among the unexplained samples, and the directions and landmarks that they need."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.affinity.cells import cell_means
from gnrfm_scale.affinity.graph import FEWEST_IN_GROUP, Landmarks, in_graph_dtype, nearest_among
from gnrfm_scale.affinity.landmarks import distinct
from gnrfm_scale.io.source import Raw
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.spectral.nystrom import links

#: The most columns that one round adds to U.
NEW_COLUMNS = 48
# Members are this much nearer to each other than to the landmarks. Background is near 1.
_CLOSER = 0.75
# A direction is worth a column if it holds this share of a group's energy, and that of this many
# members. In a small group, one member's own noise would have the share.
_LEAST_ENERGY = 0.1
_LEAST_MEMBERS = 1.5
# A group's directions are found from this many of its members.
_MEMBERS_SEEN = 64
# A group gets a landmark for every few members, within these limits.
_MEMBERS_PER_LANDMARK = 3
_FEWEST_LANDMARKS = 10
_MOST_LANDMARKS = 60
# A step of thinning drops one in this many of the denser half of the landmarks.
_THINNING = 3


def groups_among(points: np.ndarray, distances: np.ndarray, signed: bool) -> list[np.ndarray]:
    """`points` are unit rows, and `distances` their 1 − cos to the landmarks."""
    if len(points) <= FEWEST_IN_GROUP:
        return []
    near, cosines = nearest_among(points, signed, FEWEST_IN_GROUP, 0)
    # Chance gives any sample a few near ones. Only in a group are those near each other too.
    mutual = np.mean(
        [_cosines(points, near[:, at], near[:, at - 1], signed) for at in range(FEWEST_IN_GROUP)],
        axis=0,
    )
    is_grouped = 1 - np.minimum(mutual, cosines[:, -1]) < _CLOSER * distances
    linked = is_grouped[:, None] & is_grouped[near]
    graph = links(near, linked.astype(np.float32), len(points))
    graph.eliminate_zeros()
    labels = connected_components(graph, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    ends = np.cumsum(sizes)
    large = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > FEWEST_IN_GROUP)]
    return [order[ends[at] - sizes[at] : ends[at]] for at in large]


def _cosines(points: np.ndarray, one: np.ndarray, other: np.ndarray, signed: bool) -> np.ndarray:
    cosines = np.einsum("ij,ij->i", points[one], points[other])
    return cosines if signed else np.abs(cosines)


def columns_for(groups: Iterable[Raw], prepare: Preparation, known: np.ndarray) -> np.ndarray:
    """Orthonormal columns for the groups' main directions outside the span of the `known` ones."""
    basis = np.linalg.qr(known)[0]
    directions: list[np.ndarray] = []
    for group in groups:
        members = prepare(group[:_MEMBERS_SEEN])
        rest = members - members @ basis @ basis.T
        energies, mixes = np.linalg.eigh(rest @ rest.T)
        share = max(_LEAST_ENERGY, _LEAST_MEMBERS / len(members))
        kept = energies > share * np.square(members).sum()
        directions.extend((mixes[:, kept] / np.sqrt(energies[kept])).T @ rest)
        if len(directions) >= 2 * NEW_COLUMNS:
            break
    if not directions:
        return basis[:, :0]
    _, values, right = np.linalg.svd(np.array(directions), full_matrices=False)
    return right[values**2 > _LEAST_ENERGY][:NEW_COLUMNS].T


def with_groups(old: Landmarks, groups: list[np.ndarray], mass: float, most: int) -> Landmarks:
    """With cells for each group's features, whose rows stand for `mass` samples each.

    All get fewer neighbours if the links of the usual group would otherwise lead outside it.
    """
    groups = groups[: most // _FEWEST_LANDMARKS]
    rows = [old.rows]
    masses = [old.masses]
    cap = min(_MOST_LANDMARKS, most // len(groups))
    for group in groups:
        count = min(max(len(group) // _MEMBERS_PER_LANDMARK, _FEWEST_LANDMARKS), cap)
        unique, repeats = distinct(group)
        cells = cell_means(unique, mass * repeats, count, old.signed, old.seed)
        rows.append(cells[0])
        masses.append(cells[1])
    usual = int(np.median([len(cells) for cells in rows[1:]]))
    n_neighbors = min(
        old.n_neighbors, max(FEWEST_IN_GROUP, min(usual, most // len(groups) // 2) // 2)
    )
    joined = in_graph_dtype(np.vstack(rows)), np.concatenate(masses)
    return thinned(Landmarks(*joined, old.seed, old.signed, n_neighbors), most)


def thinned(landmarks: Landmarks, most: int) -> Landmarks:
    """At most `most` landmarks. Those in the densest places give their mass to a neighbour.

    Only a third of the densest go at a time, so that no cluster loses all of its landmarks.
    """
    rows = landmarks.rows
    masses = landmarks.masses
    random = np.random.default_rng(landmarks.seed)
    while len(rows) > most:
        near, cosines = nearest_among(rows, landmarks.signed, _FEWEST_LANDMARKS, landmarks.seed)
        count = min(len(rows) - most, len(rows) // (2 * _THINNING) + 1)
        crowded = np.argsort(-cosines[:, -1], kind="stable")[: _THINNING * count]
        stays = np.ones(len(rows), bool)
        stays[random.permutation(crowded)[:count]] = False
        receivers = near[np.arange(len(rows)), stays[near].argmax(axis=1)]
        masses = masses + np.bincount(receivers[~stays], masses[~stays], len(rows))
        rows = rows[stays]
        masses = masses[stays]
    return replace(landmarks, rows=rows, masses=masses)
