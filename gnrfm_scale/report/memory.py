"""How much memory it takes to make a result's page."""

import numpy as np

from gnrfm_scale.engine.plan import PROCESS_BYTES
from gnrfm_scale.pipeline.formats import history_arrays, model_bytes, summary_arrays
from gnrfm_scale.report.findings import Findings

# All of these are measured. The first is for matplotlib and the figures.
_DRAWING_BYTES = 25_000_000
# The least that the largest step takes, be that t-SNE or the placing of a piece of samples.
_STEP_BYTES = 60_000_000
# t-SNE's graph and the neighbours' centres are made from copies of parts of the model.
_MODEL_COPIES = 1.2
# A cluster's description, as objects, text and bytes.
_CLUSTER_BYTES = 8000
# Stored texts are read as bytes, Python's strings and NumPy's, a whole chunk at a time.
_TEXT_COPIES = 4.5
_TEXT_OBJECT_BYTES = 100
_MEASURED_TEXTS = 1000


def page_bytes(findings: Findings) -> int:
    """For all local processes: the result, which they hold throughout, and their largest step."""
    held = PROCESS_BYTES + _DRAWING_BYTES + _CLUSTER_BYTES * len(findings.sizes)
    held += sum(map(_bytes_of, findings.arrays.values()))
    step = _STEP_BYTES
    if fit := findings.fit:
        described = summary_arrays(fit.summary) | history_arrays(fit.history)
        held += model_bytes(fit.model) + sum(map(_bytes_of, described.values()))
        step += int(_MODEL_COPIES * model_bytes(fit.model))
    on_workers = findings.n_local_workers * (PROCESS_BYTES + _STEP_BYTES)
    return held + max(step, _chunk_of_texts(findings)) + on_workers


def _chunk_of_texts(findings: Findings) -> int:
    """The memory in which the outliers' texts are read."""
    chunks = getattr(findings.columns.get("texts"), "chunks", None)
    if chunks is None or "exemplar_texts" not in findings.arrays:
        return 0
    text = _mean_text_bytes(findings.arrays["exemplar_texts"][:, 0])
    return int(chunks[0] * (_TEXT_COPIES * text + _TEXT_OBJECT_BYTES))


def _bytes_of(array: np.ndarray) -> int:
    """NumPy's own count leaves out the characters of its texts."""
    return array.nbytes + int(
        array.size * _mean_text_bytes(array) if array.dtype.kind == "T" else 0
    )


def _mean_text_bytes(texts: np.ndarray) -> float:
    rng = np.random.default_rng(0)
    some = rng.choice(texts.ravel(), min(texts.size, _MEASURED_TEXTS)).tolist()
    return len("".join(some).encode()) / max(1, len(some))
