"""Partitions of one graph of neighbours, and how far to trust each, judged without labels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from gnrfm_scale.affinity.graph import fourth_power, is_spatial, nearest_among, neighbour_graph
from gnrfm_scale.affinity.neighbours import similarity_for
from gnrfm_scale.partition.compact import climbed, evenness, explained_share
from gnrfm_scale.partition.diffusion import diffused, group_kmeans, lloyd, random_walk
from gnrfm_scale.partition.leiden import between, groups_of, members, smoothed
from gnrfm_scale.partition.linkage import average_linkage, gaps, merged_to
from gnrfm_scale.spectral.nystrom import links

#: A gap in the linkage this wide leaves no doubt. Real data seldom reaches 2.
CLEAR_GAP = 10.0
#: The weight of the far links, which join islands, and where they are only to break ties.
FAR_WEIGHT, FAINT_WEIGHT = 0.04, 0.002
#: Landmarks that stand for their groups in the far links, unless there are more groups.
DELEGATES = 1500
_FAR_LINKS = 32
_FEWEST_GROUPS = 60
# For each link: in the graph, in Leiden's copies, and in the graphs of earlier views.
_LINK_BYTES = 130
# How sharply better scores turn into more weight. Half and twice these score alike.
_VIEW_SHARPNESS, _PARTITION_SHARPNESS = 4, 8


@dataclass(frozen=True)
class Cut:
    #: The share of all links that leave their cluster, and the mean of each cluster's share.
    share: float
    normalized: float
    #: The share that would stay inside by chance. It is least for even clusters.
    chance: float

    @classmethod
    def of(cls, W: csr_array, labels: np.ndarray) -> "Cut":
        B = between(W, labels)
        inside, volumes = B.diagonal(), B.sum(axis=1) + 1e-12
        total = volumes.sum()
        normalized = 1 - np.mean(inside / volumes)
        return cls(
            *map(float, (1 - inside.sum() / total, normalized, np.square(volumes / total).sum()))
        )


class Trial:
    """One view's graph, its groups by modularity, and their average linkage into clusters."""

    def __init__(
        self,
        rows: Callable[[], np.ndarray],
        signed: bool,
        n_neighbors: int,
        n_clusters: int,
        seed: int,
        graph: csr_array | None = None,
    ) -> None:
        """`rows` makes the unit rows, which are too large to keep for every view."""
        self.rows, self.signed, self.n_clusters, self.seed = rows, signed, n_clusters, seed
        made = rows()
        self.graph = neighbour_graph(made, signed, n_neighbors, seed) if graph is None else graph
        self.groups = groups_of(self.graph, n_groups(len(made), n_clusters), seed)
        # Among places, a long thin cluster is as likely as a round one.
        far = FAINT_WEIGHT if is_spatial(made) else FAR_WEIGHT
        merges = average_linkage(group_graph(self.graph, made, signed, self.groups, far))
        self.labels = smoothed(self.graph, merged_to(merges, n_clusters)[self.groups])
        self.cut = Cut.of(self.graph, self.labels)
        self.gap = float(gaps(merges)[min(n_clusters, len(merges) + 1)])

    @property
    def clarity(self) -> float:
        """High for a cheap cut into even clusters that are hard to cut further."""
        return float(np.log(self.gap / (self.cut.normalized + 0.003) / self.cut.chance))

    def partitions(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The linkage's labels, those of k-means and their improvement, and their weights."""
        # Where x and −x are one, a mean says nothing.
        if not self.signed or self.gap >= CLEAR_GAP or self.labels.max() == 0:
            return [self.labels], np.ones(1)
        walk = random_walk(self.graph)
        local = diffused(walk, self.rows(), 3)
        broad = diffused(walk, local, 7)
        starts = group_kmeans(broad, self.groups, self.labels.max() + 1, self.seed)
        best = agreed = compact = lloyd(broad, starts[0][self.groups] if starts else self.labels)
        if starts:
            B = between(self.graph, self.groups).toarray()
            best, agreed = climbed(B, local, self.groups, starts)
        cuts = self.cut, Cut.of(self.graph, smoothed(self.graph, best))
        scores = np.log([evenness(cut.share, cut.chance) for cut in cuts])
        explained = np.log([explained_share(local, it) + 1e-12 for it in (self.labels, best)])
        # Bounded, since a ring or a spiral is far from compact and still a cluster.
        scores += np.maximum(explained - explained.max(), -0.3)
        # The linkage leaves the sizes free, so it has the benefit of the doubt.
        scores[0] += 0.2 + np.log(max(self.gap, 1))
        linked, other = softmax(_PARTITION_SHARPNESS * scores)
        return [self.labels, compact, agreed], np.array([linked, other / 2, other / 2])


def weights_of(clarities: list[float]) -> np.ndarray:
    return softmax(_VIEW_SHARPNESS * np.array(clarities))


def trial_bytes(n_landmarks: int, rank: int, n_neighbors: int) -> int:
    rows, far_links = 4 * 4 * rank, 2 * 4 * min(n_landmarks, 2 * DELEGATES) ** 2 // 3
    return n_landmarks * (rows + _LINK_BYTES * 2 * min(n_neighbors, n_landmarks)) + far_links


def n_groups(n_landmarks: int, n_clusters: int) -> int:
    wanted = min(max(_FEWEST_GROUPS, 3 * n_clusters), n_landmarks // 6)
    return max(wanted, min(3 * n_clusters, n_landmarks // 3), n_clusters + 1)


def group_graph(
    W: csr_array, rows: np.ndarray, signed: bool, groups: np.ndarray, far: float = FAR_WEIGHT
) -> csr_array:
    """The links between groups, and faint ones by cos⁴ whose row sums are balanced."""
    spaced = np.arange(0, len(rows), -(-len(rows) // DELEGATES))
    chosen = np.union1d(np.unique(groups, return_index=True)[1], spaced)
    delegates, own, similarity = rows[chosen], groups[chosen], similarity_for(signed)
    if len(chosen) <= 2 * DELEGATES:
        S = fourth_power(similarity(delegates, delegates).astype(np.float32, copy=False))
        np.fill_diagonal(S, 0)
    else:
        indices, cosines = nearest_among(delegates, signed, _FAR_LINKS // 4, 0)
        S = links(indices, fourth_power(cosines), len(chosen))
        S = (S + S.T) * 0.5
    weights = (np.bincount(groups) / np.bincount(own))[own].astype(np.float32)
    H = members(own, weights / np.sqrt(S @ weights + 1e-12))
    distant = H.T @ (H.T @ S).T
    if isinstance(distant, np.ndarray) and len(distant) > 4 * _FAR_LINKS:
        distant *= distant >= np.partition(distant, -_FAR_LINKS)[:, -_FAR_LINKS, None]
        distant = np.maximum(distant, distant.T)
    return between(W, groups) + far * csr_array(distant)
