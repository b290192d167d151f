"""From answers to clusters: which leaves may change, which id each name gets, and the new tree."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.linkage import regrafted, subdivided
from gnrfm_scale.partition.naming import Naming
from gnrfm_scale.partition.questions import central_landmarks
from gnrfm_scale.partition.spreading import Seeds, spread
from gnrfm_scale.partition.taught_tree import TaughtTree


@dataclass(frozen=True)
class LeafGraph:
    """The landmarks of any model that has a tree, and the leaf that each lies in."""

    landmarks: Landmarks
    leaves: np.ndarray
    #: As a `TaughtTree` has them.
    anchors: np.ndarray | None = None


@dataclass(frozen=True)
class Answered:
    """The answered samples, earlier and new ones."""

    #: Ascending positions.
    rows: np.ndarray
    names: np.ndarray
    leaves: np.ndarray
    #: Each one's nearest landmark, or −1 if it has no direction and so says nothing of others.
    nodes: np.ndarray


def teach(
    partition: Editable, naming: Naming, graph: LeafGraph, answered: Answered, name_all: bool
) -> tuple[TaughtTree, Naming]:
    """With `name_all`, the clusters that hold no answer get names too."""
    clusters = partition.clusters
    is_whole = np.isin(clusters, naming.whole)
    is_open = _open_leaves(clusters, naming, answered, name_all)

    # A leaf of a cluster that was named as a whole has its middle stand for that name, so that
    # one answer against it moves only what is nearer to the answer.
    stands_in = is_whole & (is_open | name_all)
    stands_in[naming.leaves] = False
    usable = stands_in[graph.leaves]
    usable[answered.nodes[answered.nodes >= 0]] = False
    middles = central_landmarks(graph.landmarks, graph.leaves, usable)
    middle_names = [naming.names[it] for it in clusters[graph.leaves[middles]].tolist()]
    nodes = np.r_[answered.nodes, middles]
    given = np.array([*answered.names, *middle_names], object)
    names, labels = np.unique(given, return_inverse=True)

    is_open &= (nodes >= 0).any()
    moves = is_open[graph.leaves]
    landmark_ids = clusters[graph.leaves]
    choices = np.zeros((len(moves), 1), int)
    shares = np.ones(choices.shape)
    if moves.any():
        seeds = Seeds.of(nodes[nodes >= 0], labels[nodes >= 0], len(names))
        choices, shares = spread(graph.landmarks, seeds, moves)
    overlaps = coo_array(
        (graph.landmarks.masses[moves], (choices[moves, 0], landmark_ids[moves])),
        (len(names), partition.n_clusters),
    )
    ids = _ids_of(names.tolist(), naming, overlaps)

    vote_ids = np.where(moves[:, None], ids[choices], landmark_ids[:, None])
    shares[~moves] = np.eye(shares.shape[1])[0]
    answer_ids = ids[labels[: len(answered.rows)]]
    tree, answer_leaves = _tree_of(
        partition, graph, is_open, (vote_ids, shares), (answered.leaves, answer_ids)
    )
    in_use = set(tree.clusters.tolist())
    named = {**naming.names, **dict(zip(ids.tolist(), names.tolist(), strict=True))}
    named = {cluster: name for cluster, name in sorted(named.items()) if cluster in in_use}
    whole = naming.whole[np.isin(naming.whole, list(named))]
    return tree, Naming(named, whole, answered.rows, answer_leaves)


def _open_leaves(
    clusters: np.ndarray, naming: Naming, answered: Answered, name_all: bool
) -> np.ndarray:
    """An answer opens its sample's cluster. In one that was named as a whole it opens only the
    sample's leaf, and only if it gives another name."""
    present = np.array([naming.names.get(it, "") for it in clusters.tolist()], object)
    is_placed = answered.nodes >= 0
    leaves = answered.leaves[is_placed]
    is_open = np.isin(clusters, clusters[leaves]) & ~np.isin(clusters, naming.whole)
    is_open[leaves[present[leaves] != answered.names[is_placed]]] = True
    return is_open | (name_all & (present == ""))


def _ids_of(names: list[str], naming: Naming, overlaps: coo_array) -> np.ndarray:
    """A name keeps its id. A new one takes that of the cluster that gives it most, if that is
    free, and else a new id. `overlaps` is names × ids."""
    known = {name: cluster for cluster, name in naming.names.items()}
    ids = np.array([known.get(name, -1) for name in names])
    taken = {*ids.tolist(), *naming.whole.tolist()}
    overlaps.sum_duplicates()
    order = np.argsort(-overlaps.data, kind="stable")
    for label, cluster in zip(overlaps.row[order], overlaps.col[order].tolist(), strict=True):
        if ids[label] < 0 and cluster not in taken:
            ids[label] = cluster
            taken.add(cluster)
    ids[ids < 0] = overlaps.shape[1] + np.arange(np.count_nonzero(ids < 0))
    return ids


def _tree_of(
    partition: Editable,
    graph: LeafGraph,
    is_open: np.ndarray,
    votes: tuple[np.ndarray, np.ndarray],
    answers: tuple[np.ndarray, np.ndarray],
) -> tuple[TaughtTree, np.ndarray]:
    """A fitted leaf gets a part for each id that its landmarks or its answered samples have.

    `votes` are the landmarks' ids and shares, and `answers` the samples' present leaves and their
    ids. Those samples' new leaves are returned too.
    """
    vote_ids, shares = votes
    answer_leaves, answer_ids = answers
    fitted = partition
    origins = np.arange(len(is_open))
    if isinstance(partition, TaughtTree):
        fitted = partition.fitted
        origins = partition.origins
    n_ids = int(max(partition.n_clusters - 1, vote_ids.max(), answer_ids.max(initial=0))) + 1

    # A part is coded as one number, which sorts by the fitted leaf first.
    voted = origins[graph.leaves, None] * n_ids + vote_ids
    answered = origins[answer_leaves] * n_ids + answer_ids
    stays = ~is_open | ~np.isin(origins, origins[graph.leaves])
    parts = np.unique(np.r_[voted[:, 0], answered, (origins * n_ids + partition.clusters)[stays]])
    part_origins, part_ids = np.divmod(parts, n_ids)

    # A vote for an id that the landmark's own leaf has no part of goes to any leaf of that id.
    any_leaf = np.full(n_ids, -1)
    any_leaf[part_ids] = np.arange(len(parts))
    leaves = np.where(np.isin(voted, parts), np.searchsorted(parts, voted), any_leaf[vote_ids])
    tree = TaughtTree(
        fitted=fitted,
        origins=part_origins,
        taught_ids=part_ids,
        vote_leaves=np.maximum(leaves, 0).astype(np.int32),
        vote_shares=np.where(leaves < 0, 0, shares).astype(np.float32),
        anchors=graph.anchors,
        linkage=regrafted(subdivided(fitted.tree, part_origins), part_ids),
        n_cut=len(np.unique(part_ids)),
        leaf_ids=part_ids,
        n_ids=n_ids,
    )
    return tree, np.searchsorted(parts, answered)
