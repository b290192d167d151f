"""Two coordinates for every sample: t-SNE lays out the landmarks, and the samples follow."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from gnrfm_scale.affinity.graph import ROUNDING, Landmarks, local_weights, nearest_among
from gnrfm_scale.affinity.knn import LINKS, USUAL_LANDMARKS, links_among
from gnrfm_scale.affinity.neighbours import similarity_for, strongest
from gnrfm_scale.engine.heap import release_freed_memory
from gnrfm_scale.engine.plan import PROCESS_BYTES, refuse_beyond
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.pieces import divided, pieces_of
from gnrfm_scale.partition.groups import turns
from gnrfm_scale.pipeline.formats import model_bytes
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.spectral.rows import unit_rows

_PERPLEXITY = 10
# scikit-learn asks for this many.
_NEIGHBOURS_PER_PERPLEXITY = 3
_ITERATIONS = 500
_BATCH_SAMPLES = 2**15
# t-SNE gets a second thread from this many landmarks on.
_PER_THREAD = 2000
# These are measured, for a landmark in t-SNE and for a sample of a batch with its id.
_LANDMARK_BYTES = 4000
_SAMPLE_BYTES = 800
# A row of the table, as text and encoded.
_PIECE_SAMPLE_BYTES = 150


class Places:
    """Sliced like a samples × 2 array, and computed from the stored links as it is."""

    dtype = np.dtype(np.float32)
    ndim = 2

    def __init__(
        self, result: Result, memory_limit: int | None = None, n_local_workers: int = 0
    ) -> None:
        refuse_beyond(memory_limit, _needed_bytes(result, n_local_workers), "The map")
        model = result.model
        self.columns = result.columns
        self.shape = self.columns["labels"].shape[0], 2
        #: Where samples have no links: the embedding of the model's random sample.
        self.anchors: np.ndarray | None = None
        if not model.eigenmap.embedder.n_links:
            self.anchors = unit_rows(model.eigenmap.place(model.sample).embedding)
        landmarks = _nodes(result)
        seed = result.facts.parameters.random_state
        if len(landmarks) <= _most_laid_out(model):
            self.landmarks = laid_out(landmarks, seed)
        else:
            self.landmarks = _laid_out_in_part(model, landmarks, seed)

    def __getitem__(self, rows: int | slice | tuple[int | slice, int | slice]) -> np.ndarray:
        if isinstance(rows, tuple):
            return self[rows[0]][..., rows[1]]
        if not isinstance(rows, slice):
            return self[rows : rows + 1 or None][0]
        wanted = range(self.shape[0])[rows]
        if not wanted:
            return np.empty((0, 2), self.dtype)
        first, last = sorted((wanted[0], wanted[-1]))
        batches = divided(slice(first, last + 1), _BATCH_SAMPLES)
        return np.concatenate([self._placed(batch) for batch in batches])[:: wanted.step]

    def _placed(self, rows: slice) -> np.ndarray:
        with reading("the result"):
            is_skipped = np.isnan(self.columns["outlier_score"][rows])
            if self.anchors is None:
                near, weights = (self.columns[f"link_{it}"][rows] for it in ("indices", "weights"))
            else:
                points = unit_rows(np.nan_to_num(self.columns["embedding"][rows]))
                links = links_among(points, self.anchors)
                near = links.indices
                weights = links.weights
        return np.where(is_skipped[:, None], np.nan, _among(self.landmarks[near], weights))


def _needed_bytes(result: Result, n_local_workers: int) -> int:
    """The memory of all local processes, while they lay out the map and place its samples."""
    labels = result.columns["labels"]
    per_process = PROCESS_BYTES + _SAMPLE_BYTES * min(_BATCH_SAMPLES, labels.shape[0])
    per_process += _PIECE_SAMPLE_BYTES * pieces_of(labels)[0].stop
    n_laid_out = min(len(_nodes(result)), _most_laid_out(result.model))
    on_client = 2 * model_bytes(result.model) + _LANDMARK_BYTES * n_laid_out
    return on_client + (1 + n_local_workers) * per_process


def _nodes(result: Result) -> Landmarks:
    """What the samples are placed among: the landmarks, or failing links a random sample."""
    if result.model.eigenmap.embedder.n_links:
        return result.model.landmarks()
    rows = result.model.unit_sample
    return Landmarks(rows, np.ones(len(rows)), 0, result.is_signed)


def _most_laid_out(model: Model) -> int:
    """t-SNE takes nearly all of the map's time, so more landmarks give it no more work."""
    return max(USUAL_LANDMARKS, model.n_clusters)


def _among(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted means of `places`, which is samples × links × 2, with the strongest link first."""
    # A link that leads far across the map would draw the sample into the void between.
    weights = (weights + ROUNDING) / (1 + np.square(places - places[:, :1]).sum(axis=2))
    shares = weights / weights.sum(axis=1, keepdims=True)
    return np.einsum("ij,ijk->ik", shares, places).astype(np.float32)


def _laid_out_in_part(model: Model, landmarks: Landmarks, seed: int) -> np.ndarray:
    """t-SNE takes some landmarks of every cluster, and the others follow as samples do."""
    clusters = model.landmark_clusters
    if clusters is None:
        clusters = np.zeros(len(landmarks), int)
    shuffled = np.random.default_rng(seed).permutation(len(landmarks))
    clusters = clusters[shuffled]
    order = np.argsort(turns(clusters) / np.bincount(clusters)[clusters], kind="stable")
    chosen, others = np.split(shuffled[order], [_most_laid_out(model)])
    part = replace(landmarks, rows=landmarks.rows[chosen], masses=landmarks.masses[chosen])
    places = np.empty((len(landmarks), 2), np.float32)
    places[chosen] = laid_out(part, seed)
    with single_threaded_blas():
        similarity = similarity_for(landmarks.signed)
        near, found = strongest(similarity, landmarks.rows[others], part.rows, LINKS)
    places[others] = _among(places[chosen][near], local_weights(found, LINKS))
    return places


def laid_out(landmarks: Landmarks, seed: int) -> np.ndarray:
    from sklearn.manifold import TSNE  # slow to import

    size = len(landmarks)
    perplexity = min(_PERPLEXITY, (size - 2) / _NEIGHBOURS_PER_PERPLEXITY)
    if perplexity < 1:  # These are too few for t-SNE, so they go on a circle.
        angles = 2 * np.pi * np.arange(size) / size
        return np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    count = min(size - 1, int(_NEIGHBOURS_PER_PERPLEXITY * perplexity + 1))
    with single_threaded_blas():
        graph = _distance_graph(landmarks, count, seed)
        release_freed_memory()
        # The copy takes its cached graphs with it, before t-SNE needs the room.
        start = _start(replace(landmarks), seed)
    release_freed_memory()
    tsne = TSNE(
        perplexity=perplexity,
        metric="precomputed",
        init=start,
        max_iter=_ITERATIONS,
        angle=0.7,
    )
    # Two partial sums add up alike in either order, so the map is the same every time.
    with threadpool_limits(min(2, 1 + size // _PER_THREAD), "openmp"):
        return tsne.set_output(transform="default").fit_transform(graph)


def _distance_graph(landmarks: Landmarks, count: int, seed: int) -> csr_array:
    """Each landmark's distances to this many others."""
    size = len(landmarks)
    near, found = nearest_among(landmarks.rows, landmarks.signed, count, seed)
    distances = np.sqrt(np.clip(1 - found, ROUNDING, 2))
    distances /= np.median(distances)
    # scikit-learn takes each row's first entry for the landmark itself.
    entries = np.pad(distances, [(0, 0), (1, 0)]).ravel(), np.c_[np.arange(size), near].ravel()
    return csr_array((*entries, np.arange(size + 1) * (count + 1)), (size, size))


def _start(landmarks: Landmarks, seed: int) -> np.ndarray:
    """The two main directions, since from a random start t-SNE tears groups apart."""
    points = landmarks.geometry.smooth
    centred = points - points.mean(axis=0)
    start = centred @ np.linalg.eigh(centred.T @ centred)[1][:, [-1, -2]]
    noise = 0.01 * np.random.default_rng(seed).normal(size=start.shape)
    return (1e-4 * (start / (start.std() or 1) + noise)).astype(np.float32)
