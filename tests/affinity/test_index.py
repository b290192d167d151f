import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnrfm_scale.affinity import panels, vector_scan
from gnrfm_scale.affinity.cells import cell_means
from gnrfm_scale.affinity.index import Index, scan_for
from gnrfm_scale.spectral.rows import unit_rows
from gnrfm_scale.synthetic import Subspaces

ROWS = unit_rows(Subspaces([1000] * 5, 30, dtype="float32").draw().X)


def exact(queries, rows, signed):
    products = queries @ rows.T
    return products if signed else np.abs(products)


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize(("size", "probes"), [(3, 1), (1400, 1), (5000, 1000)])
def test_with_every_list_probed_the_search_is_exact(signed, size, probes):
    rows, queries = ROWS[:size], -ROWS[::25]
    indices, scores = Index.over(rows, signed).search(queries, 6, probes)
    expected = exact(queries, rows, signed)
    assert_allclose(scores, -np.sort(-expected)[:, :6], atol=3e-4)
    assert_allclose(np.take_along_axis(expected, indices, axis=1), scores, atol=1e-6)


@pytest.mark.parametrize("signed", [True, False])
def test_a_few_lists_hold_most_neighbours(signed):
    index, queries = Index.over(ROWS, signed), ROWS[::10]
    assert len(index.centroids) > 50
    expected = np.argsort(-exact(queries, ROWS, signed))[:, :6]
    found = index.search(queries, 6)[0]
    assert (found[:, 0] == expected[:, 0]).all()
    assert (found[:, :, None] == expected[:, None]).sum() > 0.85 * expected.size


def test_cells_keep_a_cluster_too_rare_for_a_random_start():
    rng = np.random.default_rng(0)
    centres = np.eye(20, dtype=np.float32)[np.repeat([0, 1, 2], [10_000, 10_000, 20])]
    rows = unit_rows(centres + 0.05 * rng.standard_normal(centres.shape, dtype=np.float32))
    cells, masses = cell_means(rows, np.ones(len(rows)), 500, True, 0)
    assert masses.sum() == len(rows) and masses[cells[:, 2] > 0.9].sum() == 20
    assert 400 < len(cells) <= 500
    assert np.count_nonzero(cells[:, 2] > 0.9) >= 8


def test_a_rare_subspace_gets_lists_of_its_own():
    draw = Subspaces([440] * 9 + [2040], 128, noise=0, dtype="float32").draw()
    rows, queries = np.split(unit_rows(draw.X), [3980])
    found = Index.over(rows, False).search(queries, 1)[0][:, 0]
    assert (draw.labels[found] == 9).all()


def test_only_queries_that_fare_badly_search_on_and_no_list_twice():
    index, queries = Index.over(ROWS, True), ROWS[::10]
    few, many = (index.search(queries, 6, probes) for probes in (4, 30))
    enough = np.median(few[1][:, -1])
    expected = np.where(few[1][:, -1:] < enough, many[0], few[0])
    assert (few[0] != expected).any() and (many[0] != expected).any()
    assert (index.search(queries, 6, 30, enough)[0] == expected).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_score_does_not_depend_on_the_other_queries(dtype):
    index = Index.over(ROWS.astype(dtype), False)
    assert (index.search(ROWS[:700], 6)[1][-7:] == index.search(ROWS[693:700], 6)[1]).all()


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_vector_loops_are_used_and_agree_with_the_plain_ones(monkeypatch, dtype, signed):
    assert scan_for(np.dtype(dtype)) is vector_scan.scan
    index, queries = Index.over(ROWS.astype(dtype), signed), -ROWS[::50]
    vector = index.search(queries, 6)
    monkeypatch.setattr("gnrfm_scale.affinity.index.scan_for", lambda _: panels.scan)
    plain = index.search(queries, 6)
    assert_allclose(vector[1], plain[1], atol=3e-4)
    assert (vector[0] == plain[0]).mean() > 0.98


@pytest.mark.parametrize("broken", [lambda *_: None, lambda *_: 1 / 0], ids=["wrong", "failing"])
def test_the_plain_loops_stand_in_for_broken_ones(monkeypatch, caplog, broken):
    monkeypatch.setattr(vector_scan, "scan", broken)
    assert scan_for.__wrapped__(np.dtype(np.float32)) is panels.scan
    assert "The search runs slowly" in caplog.text
