"""The terms that the affinities' memory has in common, in bytes."""

from gnrfm_scale.affinity.neighbours import NEIGHBORS, index_bytes, search_tile_bytes
from gnrfm_scale.engine.plan import StageMemory

#: The check for structure follows the fit, with up to three dense float32 matrices of this size.
STRUCTURE_SAMPLES = 1500
# For each neighbour of each landmark: while the graph is built and solved, and beside a dense part.
_LINK_BYTES, _HELD_LINK_BYTES = 128, 56
# For each landmark, up to the default number of neighbours.
_USUAL_LINKS_BYTES = 2000


def eigenproblem_bytes(n_landmarks: int, rank: int, count: int) -> int:
    """All that is linear in the landmarks."""
    feature_copies, eigenvector_copies = 5 * 8 * rank, 8 * 8 * count
    return n_landmarks * (feature_copies + eigenvector_copies + _USUAL_LINKS_BYTES)


def neighbour_graph_bytes(
    n_landmarks: int, n_neighbors: int, rank: int, count: int, dense_part: int = 0
) -> int:
    more_links = n_landmarks * max(0, min(n_neighbors, n_landmarks) - NEIGHBORS)
    dense_part = max(dense_part, 3 * 4 * min(n_landmarks, STRUCTURE_SAMPLES) ** 2)
    graph = max(dense_part + _HELD_LINK_BYTES * more_links, _LINK_BYTES * more_links)
    return eigenproblem_bytes(n_landmarks, rank, count) + graph


def indexing_bytes(n_landmarks: int, width: int, n_links: int) -> int:
    """pynndescent's index lies beside two float64 copies of the landmarks."""
    return index_bytes(n_landmarks, width, n_links) + 2 * 8 * n_landmarks * width


def with_placing(
    work: int, n_landmarks: int, n_neighbors: int, rank: int, itemsize: int, one_sum: int = 0
) -> StageMemory:
    """A fit that takes `work`, and the tasks that place samples among its landmarks."""
    row = 2 * rank * itemsize  # paired features, or plain ones and their eigenvectors
    return StageMemory(
        work=work,
        arguments=n_landmarks * row,
        one_sum=one_sum,
        per_sample=row,
        per_task=search_tile_bytes(n_landmarks, n_neighbors, itemsize),
    )
