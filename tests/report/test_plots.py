import io
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import silhouette_score

from gnrfm_scale import GNRFMClustering, report
from gnrfm_scale.errors import InputError
from gnrfm_scale.report.findings import findings_of
from gnrfm_scale.report.style import cluster_colours

PLOTS = [name for name in report.__all__ if name.startswith("plot_")]
PLOTS.remove("plot_label_map")  # only of an image; see test_images.py


@pytest.mark.parametrize("name", PLOTS)
def test_draws_on_the_given_axes_only(name, store):
    figure = Figure()
    ax, other = figure.subplots(2)
    assert getattr(report, name)(store, ax) is ax
    assert ax.has_data() and not other.has_data()
    assert figure.axes == [ax, other]


def test_charts_show_the_fit(fitted):
    def heights(ax):
        return [bar.get_height() for bar in ax.patches]

    assert heights(report.plot_cluster_sizes(fitted)) == list(np.bincount(fitted.labels_))
    assert sum(heights(report.plot_confidence(fitted))) == 75
    assert sum(heights(report.plot_outlier_scores(fitted))) == 75
    for plot, key in ((report.plot_rank, "rank"), (report.plot_residual, "residual")):
        expected = [step[key] for step in fitted.history_]
        np.testing.assert_allclose(plot(fitted).lines[0].get_ydata(), expected, atol=1e-15)
    used, following = report.plot_eigenvalues(fitted).lines[:2]
    np.testing.assert_array_equal(used.get_ydata(), fitted.eigenvalues_[:3])
    np.testing.assert_array_equal(following.get_ydata(), fitted.eigenvalues_[3:])


def test_affinity_of_shuffled_samples_is_block_diagonal(draw):
    fitted = GNRFMClustering(3).fit(np.random.default_rng(0).permutation(draw.X))
    cells, labels = report.plot_affinity(fitted).images[0].get_array(), np.sort(fitted.labels_)
    inside = labels[:, None] == labels
    assert cells[inside].mean() > 5 * cells[~inside].mean()


def test_map_separates_the_clusters_and_repeats(fitted):
    first, second = (report.plot_tsne(fitted).collections[0].get_offsets() for _ in range(2))
    assert silhouette_score(np.asarray(first), np.sort(fitted.labels_)) > 0.3
    np.testing.assert_array_equal(first, second)


def test_stored_text_is_not_a_formula(fitted):
    findings = findings_of(fitted)
    odd = replace(findings, facts=replace(findings.facts, seconds={r"$\bad{$": 1.0}))
    ax = report.plot_timings(odd)
    ax.figure.savefig(io.BytesIO())
    assert ax.get_yticklabels()[0].get_text() == r"$\bad{$"


def test_a_hundred_clusters_have_a_hundred_colours():
    assert len(set(cluster_colours(100))) == 100


@pytest.mark.parametrize(
    "name", ["affinity", "tsne", "map", "eigenvalues", "residual", "rank", "tree"]
)
def test_predictions_have_no_fit_to_show(name, predictions):
    with pytest.raises(InputError, match="holds predictions"):
        getattr(report, f"plot_{name}")(predictions)


@pytest.mark.parametrize(
    ("result", "message"), [(GNRFMClustering(), "not fitted"), (np.eye(2), "not a ndarray")]
)
def test_refuses_what_is_not_a_result(result, message):
    with pytest.raises(InputError, match=message):
        report.plot_cluster_sizes(result)


def test_needs_no_pyplot_and_changes_no_setting(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    before = matplotlib.rcParams.copy()
    report.plot_affinity(fitted).figure.savefig(io.BytesIO())
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_the_command_imports_nothing_heavy_until_it_runs():
    script = "import sys, gnrfm_scale.cli.report; print({'matplotlib', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
