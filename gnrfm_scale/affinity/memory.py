"""The terms that the affinities' memory has in common, in bytes."""

from gnrfm_scale.affinity.neighbours import APPROXIMATE_FROM, n_candidates, search_tile_bytes
from gnrfm_scale.engine.plan import StageMemory

FLOAT32_BYTES = 4
FLOAT64_BYTES = 8
#: The check for structure follows the fit, with up to three dense float32 matrices of this size.
STRUCTURE_SAMPLES = 1500
# Each neighbour of each landmark takes this much while the graph is built and solved.
_NEIGHBOUR_BYTES = 150
_COMPILING_PYNNDESCENT = 460_000_000


def eigenproblem_bytes(n_landmarks: int, rank: int, count: int) -> int:
    """Five copies of the landmarks' features, and eight of their `count` eigenvectors."""
    return n_landmarks * FLOAT64_BYTES * (5 * rank + 8 * count)


def neighbour_graph_bytes(
    n_landmarks: int, n_neighbors: int, rank: int, count: int, dense_part: int = 0
) -> int:
    graph = n_landmarks * min(n_neighbors, n_landmarks) * _NEIGHBOUR_BYTES
    structure = 3 * FLOAT32_BYTES * min(n_landmarks, STRUCTURE_SAMPLES) ** 2
    return eigenproblem_bytes(n_landmarks, rank, count) + graph + max(dense_part, structure)


def indexing_bytes(n_landmarks: int, width: int, n_links: int) -> int:
    """The peak while pynndescent builds the graph, if it does. This is a fit to measurements."""
    if n_landmarks < APPROXIMATE_FROM:
        return 0
    return _COMPILING_PYNNDESCENT + n_landmarks * (500 + 28 * width + 56 * n_candidates(n_links))


def with_placing(
    work: int, n_landmarks: int, n_neighbors: int, rank: int, itemsize: int, one_sum: int = 0
) -> StageMemory:
    """A fit that takes `work`, and the tasks that place samples among its landmarks."""
    row = 2 * rank * itemsize  # Paired features, or plain ones and their eigenvectors.
    return StageMemory(
        work=work,
        arguments=n_landmarks * row,
        one_sum=one_sum,
        per_sample=row,
        per_task=search_tile_bytes(n_landmarks, n_neighbors, itemsize),
    )
