"""Each sample's strongest links to a set of landmarks."""

from collections.abc import Callable, Iterator

import numpy as np

from gnrfm_scale.engine.sampling import legacy_seed
from gnrfm_scale.engine.threads import each
from gnrfm_scale.jit import compiled

#: pynndescent builds the graph of this many landmarks or more. It compiles for a minute or two on
#: first use and holds more memory, and below this size the inverted file serves.
APPROXIMATE_FROM = 500_000
#: The neighbours in a graph that is cut by its eigenvectors. 5 to 12 score alike.
NEIGHBORS = 10
#: The neighbours in one that is cut by a tree. 10 score alike, but depend more on the seed.
TREE_NEIGHBORS = 15
_NEIGHBORS_PER_ROOT = 1.75
# pynndescent looks for this many candidates, which are then ranked.
_CANDIDATES_PER_NEIGHBOUR = 3
_FEWEST_CANDIDATES = 30
# A tile of queries has about this many scores or links, and at least this many rows.
_SCORES_PER_TILE = 2**19
_LINKS_PER_TILE = 2**17
_FEWEST_ROWS = 64
_USUAL_TILE_BYTES = 16_000_000
_FEWEST_GROUPS = 128

#: Maps a × d and b × d features to a × b scores.
Similarity = Callable[[np.ndarray, np.ndarray], np.ndarray]


def neighbors_for(n_landmarks: int, n_clusters: int) -> int:
    return int(np.clip(n_landmarks // (2 * n_clusters), 2, NEIGHBORS))


def tree_neighbors(n_landmarks: int, n_clusters: int) -> int:
    """The neighbours grow with the root of a cluster's size, as in estimates of density."""
    size = n_landmarks / n_clusters
    return int(np.clip(min(size / 2, _NEIGHBORS_PER_ROOT * np.sqrt(size)), 2, TREE_NEIGHBORS))


def cosines(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return rows @ columns.T


def magnitudes(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    scores = rows @ columns.T
    return np.abs(scores, out=scores)


def similarity_for(signed: bool) -> Similarity:
    return cosines if signed else magnitudes


def score_tiles(n_rows: int, n_landmarks: int) -> Iterator[slice]:
    size = _tile_rows(n_landmarks)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def _tile_rows(n_landmarks: int) -> int:
    return max(_FEWEST_ROWS, _SCORES_PER_TILE // n_landmarks)


def in_link_tiles(
    embed: Callable[[np.ndarray], np.ndarray], features: np.ndarray, n_landmarks: int, count: int
) -> np.ndarray:
    """`embed` on a few rows at a time, since a block's links can far outweigh the block."""
    rows = _tile_rows(n_landmarks)
    # Whole tiles of scores, so that the products round as they would in one go.
    size = rows * max(1, _LINKS_PER_TILE // (rows * count))
    return np.vstack([embed(part) for part in np.split(features, range(size, len(features), size))])


def search_tile_bytes(n_landmarks: int, n_neighbors: int, itemsize: int) -> int:
    """Only with very many landmarks do the fewest rows outgrow the usual tile."""
    # A row holds three copies of its scores, and five of its links.
    row_values = 3 * n_landmarks + 5 * min(2 * n_neighbors, n_landmarks)
    return max(_USUAL_TILE_BYTES, _FEWEST_ROWS * itemsize * row_values)


def n_candidates(count: int) -> int:
    return max(_FEWEST_CANDIDATES, _CANDIDATES_PER_NEIGHBOUR * count) + 1


def strongest(
    similarity: Similarity,
    queries: np.ndarray,
    landmarks: np.ndarray,
    count: int,
    own: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Indices and weights, strongest first. With `own`, query i is landmark i and skips itself.

    This takes any similarity and ranks exactly. `Index` is faster, but only for unit rows.
    """
    count = min(count, len(landmarks) - own)
    indices = np.empty((len(queries), count), np.int32)
    weights = np.empty((len(queries), count), queries.dtype)

    def search(rows: slice) -> None:
        scores = similarity(queries[rows], landmarks)
        _select(scores, rows.start if own else -len(scores), indices[rows], weights[rows])

    each(search, list(score_tiles(len(queries) if count else 0, len(landmarks))))
    return indices, weights


def strongest_among(
    similarity: Similarity, landmarks: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    if len(landmarks) < APPROXIMATE_FROM:
        return strongest(similarity, landmarks, landmarks, count, own=True)
    return approximate_among(similarity, landmarks, count, seed)


def approximate_among(
    similarity: Similarity, landmarks: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Candidates by |cosine| from pynndescent, ranked by the true similarity."""
    from pynndescent import NNDescent  # This takes seconds.

    size = len(landmarks)
    # x and −x lie in one subspace, and none of its metrics knows that: index both.
    index = NNDescent(
        np.vstack([landmarks, -landmarks], dtype=np.float32),
        metric="cosine",
        n_neighbors=n_candidates(count),
        random_state=legacy_seed(seed),
        n_jobs=1,  # Its result depends on the number of threads.
    )
    indices = np.repeat(np.arange(size, dtype=np.int32)[:, None], count, axis=1)
    weights = np.zeros((size, count), landmarks.dtype)
    for row, found in enumerate(index.neighbor_graph[0][:size]):
        candidates = np.unique(found[(found >= 0) & (found % size != row)] % size)
        scores = similarity(landmarks[row : row + 1], landmarks[candidates])[0]
        best = np.argsort(-scores, kind="stable")[:count]
        indices[row, : len(best)] = candidates[best]
        weights[row, : len(best)] = scores[best]
    return indices, weights


@compiled
def _select(scores: np.ndarray, first_own: int, indices: np.ndarray, weights: np.ndarray) -> None:
    """Keep each row's largest scores in order."""
    size = scores.shape[1]
    n_groups = min(size, max(_FEWEST_GROUPS, 4 * indices.shape[1]))
    peaks = np.empty(n_groups, scores.dtype)
    for i in range(len(scores)):
        row = scores[i]
        best = weights[i]
        if 0 <= first_own + i < size:
            row[first_own + i] = -np.inf
        # A group is every n_groups-th score, so that taking its peak vectorises. A group whose
        # peak is not among the highest ones holds none of the largest scores.
        peaks[:] = -np.inf
        for start in range(0, size, n_groups):
            stretch = row[start : start + n_groups]
            for j in range(len(stretch)):
                peaks[j] = stretch[j] if stretch[j] > peaks[j] else peaks[j]
        best[:] = -np.inf
        for group in range(n_groups):
            if peaks[group] > best[-1]:
                insert_ranked(best, indices[i], peaks[group], group)
        bar = best[-1]
        best[:] = -np.inf
        for group in range(n_groups):
            if peaks[group] >= bar:
                for j in range(group, size, n_groups):
                    if row[j] >= bar and row[j] > best[-1]:
                        insert_ranked(best, indices[i], row[j], j)


@compiled
def insert_ranked(best: np.ndarray, where: np.ndarray, score: float, index: int) -> None:
    """Put a score in its place among the best, and its index in `where`. The last drops out."""
    at = len(best) - 1
    while at > 0 and best[at - 1] < score:
        best[at] = best[at - 1]
        where[at] = where[at - 1]
        at -= 1
    best[at] = score
    where[at] = index
