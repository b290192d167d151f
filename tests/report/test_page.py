import html
import json
import os
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path

import fsspec
import numpy as np
import pytest

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.cli.main import main
from gnrfm_scale.errors import InputError, TransientError
from gnrfm_scale.metrics import score
from gnrfm_scale.report import page, write_report
from gnrfm_scale.report.wording import duration, percent


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = [], [], []
        self.source = Path(path).read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += data.split()


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(page, "_data_url", lambda findings, plot: "data:,")


@pytest.fixture(scope="module")
def full(store, draw):
    return Page(write_report(store, truth=draw.labels))


def test_page_is_self_contained(full):
    assert len(full.links) == 9 + ("Eigenvalues" in full.words)
    assert all(link.startswith("data:image/") for link in full.links)
    assert "://" not in full.source


def test_page_tells_what_was_found(full, store, draw):
    fitted = GNRFMClustering.load(store)
    scores = score(draw.labels, fitted.labels_)
    assert "sorted 74 samples into 3 clusters" in full.text
    assert "skipped 1 sample with" in full.text
    assert f"{percent(scores.accuracy)} accuracy {scores.nmi:.3f} NMI" in full.text
    assert "missing skip given" in full.text
    assert f"mu_v {fitted.params_['mu_v']:.4g} automatic" in full.text
    worst = np.nanargmax(np.asarray(fitted.outlier_score_))
    assert f"Score Confidence <script>$\\bad{{{worst}$</script> {worst} " in full.text


def test_page_says_what_each_cluster_is(full, store):
    fitted = GNRFMClustering.load(store)
    for positions, names in zip(fitted.exemplars_, fitted.top_features_, strict=True):
        assert f"<script>$\\bad{{{positions[0]}$</script>" in full.words
        assert names[0] in full.words


@pytest.mark.usefixtures("no_pictures")
def test_a_relabelled_page_is_as_complete(draw, tmp_path):
    fitted = GNRFMClustering(3, affinity="knn").fit(draw.X)
    least = float(np.quantile(fitted.relabel(4).confidence_, 0.2))
    other = fitted.relabel(2).set_params(min_confidence=least).relabel(4)
    found = Page(write_report(other, tmp_path / "four.html"))
    for expected in ("n_clusters 4 given", "automatic", "The tree", "Typical samples", "votes"):
        assert expected in found.text
    assert f"left {np.count_nonzero(other.labels_ < 0)} doubtful or outlying sample" in found.text
    assert "Eigenvalues" not in found.words


@pytest.mark.usefixtures("no_pictures")
def test_a_result_of_format_1_has_a_page(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored" / "format-1.zip", tmp_path)
    found = Page(write_report(tmp_path / "sparse.zarr"))
    assert "has no tree" in found.text and "Eigenvalues" in found.words


def test_users_text_is_escaped(full, table):
    assert "u" not in full.tags and full.tags.count("script") == 1
    assert html.escape(table.name) in full.source


def test_predictions_show_what_they_have(predictions, tmp_path):
    found = Page(write_report(predictions, tmp_path / "new.html"))
    assert len(found.links) == 4
    assert "A model fitted earlier sorted 30 samples into 1 cluster." in found.text
    assert "2 more clusters stayed empty" in found.text
    assert "accuracy" not in found.text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("X", "n_clusters", "expected"),
    [
        (np.ones((1, 3)), 1, "sorted 1 sample into 1 cluster."),
        (np.eye(4)[[0, 0, 1, 1, 1]], 4, "Warnings"),
    ],
    ids=["one sample", "empty clusters"],
)
def test_tiny_fits(X, n_clusters, expected, tmp_path):
    fitted = GNRFMClustering(n_clusters).fit(X)
    found = Page(write_report(fitted, tmp_path / "tiny.html"))
    assert expected in found.text
    assert "nan" not in found.words


@pytest.mark.usefixtures("no_pictures")
class TestWriting:
    def test_command(self, store, draw, tmp_path, capsys):
        truth = tmp_path / "truth.npz"
        np.savez(truth, kind=draw.labels, other=np.zeros(75))
        assert main(["report", str(store), "--truth", str(truth), "--key", "kind", "--json"]) == 0
        output = json.loads(capsys.readouterr().out)["output"]
        assert output == str(store.with_suffix(".html"))
        assert "NMI" in Page(output).words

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
