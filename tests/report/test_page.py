import html
import json
import os
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.cli.main import main
from gnrfm_scale.errors import InputError, TransientError
from gnrfm_scale.metrics import score
from gnrfm_scale.report import exemplars, page, scatter, script_data, write_report
from gnrfm_scale.report.findings import findings_of
from gnrfm_scale.report.portraits import _distinct, portraits
from gnrfm_scale.report.wording import duration, percent


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = [], [], []
        self.source = Path(path).read_text(encoding="utf-8")
        self.feed(self.source)
        self.data = json.loads(self.source.split('id="data">')[1].split("</script>")[0])
        self.clusters = {it["id"]: it for it in self.data["levels"][0]}
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if self.cdata_elem is None:  # It is not a script or a style.
            self.words += data.split()


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(page, "_data_url", lambda findings, plot: "data:,")


@pytest.fixture(scope="module")
def full(store, draw):
    return Page(write_report(store, truth=draw.labels))


def test_page_is_self_contained(full):
    assert full.tags.count("img") == 8 + ("Eigenvalues" in full.words)
    assert all(link.startswith(("data:image/", "#")) for link in full.links)
    assert "://" not in full.source


def test_page_tells_what_was_found(full, store, draw):
    fitted = GNRFMClustering.load(store)
    scores = score(draw.labels, fitted.labels_)
    assert "sorted 74 samples into 3 clusters" in full.text
    assert "skipped 1 sample with" in full.text
    assert f"{percent(scores.accuracy)} accuracy, {scores.nmi:.3f} NMI" in full.text
    assert "missing skip given" in full.text
    assert f"mu_v {fitted.params_['mu_v']:.4g} automatic" in full.text
    worst = np.nanargmax(np.asarray(fitted.outlier_score_))
    assert f"Id <script>$\\bad{{{worst}$</script> , position {worst} " in full.text


def test_page_says_what_each_cluster_is(full, store):
    fitted = GNRFMClustering.load(store)
    for label, it in full.clusters.items():
        assert (
            it["exemplars"][0]["id"] == f"<script>$\\bad{{{fitted.exemplars_[label][0]}$</script>"
        )
        assert [name for name, _ in it["features"]] == fitted.top_features_[label].tolist()
        assert it["title"] == fitted.top_features_[label][:3].tolist()
        assert it["size"] == np.count_nonzero(np.asarray(fitted.labels_) == label)


@pytest.fixture(scope="module")
def on_a_line():
    """24 clusters on an arc, so that each one's nearest are those beside it."""
    kinds = np.repeat(np.arange(24), 12)
    angles = 0.1 * kinds + 0.001 * kinds**2
    X = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    X += 0.004 * np.random.default_rng(0).normal(size=X.shape)
    frame = pd.DataFrame(
        {"vector": X.tolist(), "text": [f"é{it} " * 99 for it in kinds], "day": kinds}
    )
    options = {"text_column": "text", "by_column": "day"}
    return GNRFMClustering(24, affinity="knn", input_options=options).fit(frame)


def test_neighbours_are_the_nearest_and_levels_are_the_cuts_of_relabel(on_a_line):
    clusters, groups = portraits(findings_of(on_a_line))
    by_id = {it.id: it for it in clusters}
    labels = on_a_line.labels_[::12]
    for before, own, after in zip(labels, labels[1:], labels[2:], strict=False):
        assert set(by_id[own].neighbours[:2]) == {before, after}
    coarse = on_a_line.relabel(len(groups))
    assert [by_id[it].group for it in on_a_line.labels_] == coarse.labels_.tolist()
    for it in groups:
        assert it.size == np.count_nonzero(coarse.labels_ == it.id)
        assert it.words == coarse.top_words_[it.id].tolist()


@pytest.mark.usefixtures("no_pictures")
def test_texts_dots_and_counts_are_bounded_and_every_cluster_gets_some(
    on_a_line, tmp_path, monkeypatch
):
    monkeypatch.setattr(exemplars, "_MOST_BYTES", 14_000)
    monkeypatch.setattr(scatter, "_USUAL_POINTS", 10)
    monkeypatch.setattr(scatter, "_FEWEST_POINTS", 8)
    monkeypatch.setattr(script_data, "_MOST_COUNTS", 10)
    found = Page(write_report(on_a_line, tmp_path / "page.html"))
    assert {len(it["exemplars"]) for it in found.clusters.values()} == {1, 2}
    labels, counts = np.transpose(found.data["map"]["runs"])
    assert labels.tolist() == list(range(24)) and counts.mean() == pytest.approx(8, abs=1.5)
    assert found.data["by"]["values"][20:] == ["(4 other values)"]
    assert np.sum(found.data["by"]["counts"], axis=1).tolist() == [12] * 24


@pytest.mark.usefixtures("no_pictures")
def test_a_relabelled_page_is_as_complete(draw, tmp_path):
    fitted = GNRFMClustering(3, affinity="knn").fit(draw.X)
    least = float(np.quantile(fitted.relabel(4).confidence_, 0.2))
    other = fitted.relabel(2).set_params(min_confidence=least).relabel(4)
    found = Page(write_report(other, tmp_path / "four.html"))
    for expected in ("n_clusters 4 given", "automatic", "The tree", "landmarks vote"):
        assert expected in found.text
    assert f"left {np.count_nonzero(other.labels_ < 0)} doubtful or outlying sample" in found.text
    assert "Eigenvalues" not in found.words
    assert len(found.clusters) == 4 and found.clusters[0]["exemplars"]


@pytest.mark.usefixtures("no_pictures")
def test_a_result_of_format_1_has_a_page(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored" / "format-1.zip", tmp_path)
    found = Page(write_report(tmp_path / "sparse.zarr"))
    assert "has no tree" in found.text and "Eigenvalues" in found.words


def test_users_text_is_escaped(full, table):
    assert "u" not in full.tags and full.tags.count("script") == 2
    assert html.escape(table.name) in full.source


def test_predictions_show_what_they_have(predictions, tmp_path):
    found = Page(write_report(predictions, tmp_path / "new.html"))
    assert found.tags.count("img") == 4
    assert "A model fitted earlier sorted 30 samples into 1 cluster." in found.text
    assert "2 more clusters stayed empty" in found.text
    assert "accuracy" not in found.text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("X", "n_clusters", "expected"),
    [
        (np.ones((1, 3)), 1, "sorted 1 sample into 1 cluster."),
        (np.eye(4)[[0, 0, 1, 1, 1]], 4, "Warning:"),
    ],
    ids=["one sample", "empty clusters"],
)
def test_tiny_fits(X, n_clusters, expected, tmp_path):
    fitted = GNRFMClustering(n_clusters).fit(X)
    found = Page(write_report(fitted, tmp_path / "tiny.html"))
    assert expected in found.text
    assert "nan" not in found.words
    assert "`" not in found.text


@pytest.mark.usefixtures("no_pictures")
class TestWriting:
    def test_command(self, store, draw, tmp_path, capsys):
        truth = tmp_path / "truth.npz"
        np.savez(truth, kind=draw.labels, other=np.zeros(75))
        assert main(["report", str(store), "--truth", str(truth), "--key", "kind", "--json"]) == 0
        output = json.loads(capsys.readouterr().out)["output"]
        assert output == str(store.with_suffix(".html"))
        assert "NMI" in Page(output).text

    def test_replaces_only_reports_unless_told(self, fitted, tmp_path):
        target = tmp_path / "page.html"
        target.write_text("<p>mine")
        with pytest.raises(InputError, match="`overwrite=True`"):
            write_report(fitted, target)
        assert target.read_text() == "<p>mine"
        write_report(fitted, target, overwrite=True)
        write_report(fitted, target, truth=fitted.labels_)
        assert "100% accuracy" in Page(target).text

    def test_failed_write_keeps_the_earlier_report(self, fitted, tmp_path, monkeypatch):
        def full_disk(*_):
            raise OSError(28, "No space left on device")

        target = Path(write_report(fitted, tmp_path / "new" / "page.html"))
        before = target.read_bytes()
        monkeypatch.setattr(os, "replace", full_disk)
        with pytest.raises(TransientError, match="Free some space"):
            write_report(fitted, target, truth=fitted.labels_)
        assert target.read_bytes() == before
        assert list(target.parent.iterdir()) == [target]

    def test_memory_limit(self, store, tmp_path, command):
        target = tmp_path / "page.html"
        code, summary, _ = command("report", store, target, "--memory-limit", "300MB")
        assert code == 3 and not target.exists()
        assert "The report needs" in summary["message"] and "300 MB" in summary["message"]
        assert command("report", store, target, "--memory-limit", "550MB")[0] == 0
        with pytest.raises(InputError, match="a size such as"):
            write_report(store, target, memory_limit="much")

    def test_url(self, fitted):
        url = "memory://report-test/page.html"
        assert write_report(fitted, url) == url
        fs = fsspec.filesystem("memory")
        assert fs.cat_file(url).decode().endswith("</html>")
        fs.rm(url)

    def test_bad_requests(self, fitted, store, tmp_path):
        (tmp_path / "folder.html").mkdir()
        target = tmp_path / "page.html"
        for result, output, options, message in [
            (fitted, None, {}, "Name the report"),
            (fitted, tmp_path / "labels.csv", {"overwrite": True}, "end its name in .html"),
            (fitted, tmp_path / "folder.html", {"overwrite": True}, "is a folder"),
            (store, store / "page.html", {}, "inside the result"),
            (fitted, target, {"key": "y"}, "`truth`"),
            (fitted, target, {"truth": [0, 1]}, "2 true labels but 75"),
            (tmp_path / "absent.zarr", target, {}, "does not exist"),
        ]:
            with pytest.raises(InputError, match=message):
                write_report(result, output, **options)
        assert not target.exists()


@pytest.mark.parametrize("module", ["jinja2", "matplotlib.figure"])
def test_names_the_missing_extra(module, fitted, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match='"report" extra'):
        write_report(fitted, tmp_path / "page.html")


def test_rounding_never_claims_all_or_none():
    shares = [0, 1e-5, 0.5, 0.99999, 1]
    assert [percent(share) for share in shares] == ["0%", "<0.1%", "50.0%", ">99.9%", "100%"]
    assert [duration(s) for s in (0.02, 3, 600, 9000)] == ["20 ms", "3.0 s", "10.0 min", "2.5 h"]


@pytest.mark.parametrize(
    ("terms", "title"),
    [
        (["currency", "currencies", "fiat"], ["currency", "fiat"]),
        (["exchange rate", "rates", "wrong"], ["exchange rate", "wrong"]),
        (["top up", "top-up", "topped", "limit"], ["top up", "limit"]),
        (["charged a fee", "atm", "fees"], ["charged a fee", "atm"]),
        (["cards", "card payment"], ["cards", "card payment"]),
    ],
)
def test_a_title_does_not_repeat_itself(terms, title):
    assert _distinct(terms) == title
