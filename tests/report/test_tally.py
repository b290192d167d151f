import tracemalloc

import numpy as np
import zarr

from gnrfm_scale.report.tally import tally


def random_columns(n):
    rng = np.random.default_rng(0)
    columns = {
        "labels": rng.integers(-1, 3, n, dtype=np.int32),
        "confidence": rng.random(n, np.float32),
        "outlier_score": rng.standard_exponential(n, np.float32),
    }
    for name in ("confidence", "outlier_score"):
        columns[name][columns["labels"] < 0] = np.nan
    return columns, np.bincount(columns["labels"] + 1, minlength=5)[1:]


def test_streaming_equals_the_whole_arrays():
    columns, sizes = random_columns(600_000)
    stored = {name: zarr.array(values, chunks=70_001) for name, values in columns.items()}
    found = tally(stored, sizes)

    labels, scores = columns["labels"], columns["outlier_score"]
    assert [worst.position for worst in found.worst] == list(np.argsort(-scores)[:10])
    assert found.n_confident == np.count_nonzero(columns["confidence"] >= 0.5)
    for name in ("confidence", "outlier_score"):
        histogram = getattr(found, name)
        assert histogram.counts.sum() == sizes.sum()
        expected = np.histogram(columns[name][labels >= 0], histogram.edges)[0]
        np.testing.assert_array_equal(histogram.counts, expected)
    means = [scores[labels == label].mean() for label in range(3)]
    np.testing.assert_allclose(found.mean_outlier_score, [*means, np.nan], rtol=1e-5)


def test_memory_does_not_grow_with_the_samples():
    peaks = []
    for n in (2**19, 2**22):
        columns, sizes = random_columns(n)
        tracemalloc.start()
        tally(columns, sizes)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_zero_and_infinite_scores():
    scores = np.array([0, np.inf, 0], np.float32)
    columns = {"labels": np.zeros(3, int), "confidence": np.ones(3), "outlier_score": scores}
    found = tally(columns, np.array([3]))
    assert [worst.position for worst in found.worst] == [1]
    assert found.outlier_score.counts[[0, -1]].tolist() == [2, 1]
