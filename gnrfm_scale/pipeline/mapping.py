"""Two coordinates for every sample: t-SNE lays out the landmarks, and the samples follow."""

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from gnrfm_scale.affinity.graph import ROUNDING, Landmarks, nearest_among
from gnrfm_scale.affinity.knn import links_among
from gnrfm_scale.engine.plan import PROCESS_BYTES, refuse_beyond
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.pieces import divided, pieces_of
from gnrfm_scale.pipeline.formats import model_bytes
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
        model = result.model
        self.columns = result.columns
        self.shape = self.columns["labels"].shape[0], 2
        #: Where samples have no links: the embedding of the model's random sample.
        self.anchors: np.ndarray | None = None
        if model.eigenmap.embedder.n_links:
            landmarks = model.landmarks()
        else:
            rows = model.unit_sample
            landmarks = Landmarks(rows, np.ones(len(rows)), 0, result.is_signed)
            self.anchors = unit_rows(model.eigenmap.place(model.sample).embedding)
        per_process = PROCESS_BYTES + _SAMPLE_BYTES * min(_BATCH_SAMPLES, self.shape[0])
        per_process += _PIECE_SAMPLE_BYTES * pieces_of(self.columns["labels"])[0].stop
        needed = 2 * model_bytes(model) + _LANDMARK_BYTES * len(landmarks)
        needed += (1 + n_local_workers) * per_process
        refuse_beyond(memory_limit, needed, "The map")
        self.landmarks = laid_out(landmarks, result.facts.parameters.random_state)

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
        places = self.landmarks[near]
        # A link that leads far across the map would draw the sample into the void between.
        weights = (weights + ROUNDING) / (1 + np.square(places - places[:, :1]).sum(axis=2))
        found = np.einsum("ij,ijk->ik", weights / weights.sum(axis=1, keepdims=True), places)
        return np.where(is_skipped[:, None], np.nan, found).astype(self.dtype)


def laid_out(landmarks: Landmarks, seed: int) -> np.ndarray:
    from sklearn.manifold import TSNE  # slow to import

    size = len(landmarks)
    perplexity = min(_PERPLEXITY, (size - 2) / _NEIGHBOURS_PER_PERPLEXITY)
    if perplexity < 1:  # These are too few for t-SNE, so they go on a circle.
        angles = 2 * np.pi * np.arange(size) / size
        return np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    with single_threaded_blas():
        count = min(size - 1, int(_NEIGHBOURS_PER_PERPLEXITY * perplexity + 1))
        near, found = nearest_among(landmarks.rows, landmarks.signed, count, seed)
        # From the main directions, since from a random start t-SNE tears groups apart.
        points = landmarks.geometry.smooth
        centred = points - points.mean(axis=0)
        start = centred @ np.linalg.eigh(centred.T @ centred)[1][:, [-1, -2]]
    start = start / (start.std() or 1) + 0.01 * np.random.default_rng(seed).normal(size=(size, 2))
    distances = np.sqrt(np.clip(1 - found, ROUNDING, 2))
    distances /= np.median(distances)
    # scikit-learn takes each row's first entry for the landmark itself.
    entries = np.pad(distances, [(0, 0), (1, 0)]).ravel(), np.c_[np.arange(size), near].ravel()
    graph = csr_array((*entries, np.arange(size + 1) * (count + 1)), (size, size))
    tsne = TSNE(
        perplexity=perplexity,
        metric="precomputed",
        init=(1e-4 * start).astype(np.float32),
        max_iter=_ITERATIONS,
        angle=0.7,
    )
    # Two partial sums add up alike in either order, so the map is the same every time.
    with threadpool_limits(min(2, 1 + size // _PER_THREAD), "openmp"):
        return tsne.set_output(transform="default").fit_transform(graph)
