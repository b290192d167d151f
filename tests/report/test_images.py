"""Samples that are images, and samples that are an image's pixels."""

import numpy as np
import pytest
import tifffile
from matplotlib.colors import to_hex
from matplotlib.image import imread
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits

from gnrfm_scale import GNRFMClustering, report
from gnrfm_scale.errors import InputError
from gnrfm_scale.explain.pictures import look_like_pictures, pixels_of
from gnrfm_scale.io import label_map
from gnrfm_scale.report.findings import findings_of
from gnrfm_scale.report.portraits import portraits
from gnrfm_scale.report.style import cluster_colours


def test_the_stored_pictures_are_the_exemplars():
    X = load_digits(n_class=3).data[:200]
    fitted = GNRFMClustering(3, affinity="knn", block_size=33).fit(X).relabel(4)
    result = fitted._result
    pictured = result.summary.pictured(result.model.hierarchy)
    for pictures, positions in zip(pictured, fitted.exemplars_, strict=True):
        assert_array_equal(pictures, X[positions].reshape(-1, 8, 8))
    assert all(it.exemplars[-1].picture and it.mean for it in portraits(findings_of(fitted))[0])


def test_what_counts_as_a_picture():
    assert not look_like_pictures(np.random.default_rng(0).random((100, 8, 8)))
    spectra = np.random.default_rng(0).random((100, 256)).cumsum(axis=1)
    assert not look_like_pictures(spectra.reshape(-1, 16, 16))
    assert pixels_of(65, None) is None and pixels_of(1000, (10, 10, 10)) is None
    assert pixels_of(3 * 224 * 224, (3, 224, 224)).shape == (56, 56, 3)
    assert pixels_of(120, (5, 6, 4))[0, 1].tolist() == [4, 5, 6]


def test_the_map_has_the_images_shape(draw, fitted, tmp_path, command, monkeypatch):
    monkeypatch.setattr(label_map, "_BATCH", 32)
    cube, result = draw.X.reshape(5, 15, 20).copy(), tmp_path / "out.zarr"
    cube[1, 2] = np.nan
    options = {"input_options": {"pixels": True}, "missing": "skip", "output": result}
    model = GNRFMClustering(3, **options).fit(cube)
    labels = np.asarray(model.labels_).reshape(5, 15)
    for name in ("map.npy", "map.tif", "map.png"):
        assert command("export", result, tmp_path / name)[0] == 0
    assert_array_equal(np.load(tmp_path / "map.npy"), labels)
    assert_array_equal(tifffile.imread(tmp_path / "map.tif"), labels)
    exported, drawn = imread(tmp_path / "map.png"), report.plot_label_map(result).images[0]
    assert_array_equal(exported[..., 3], labels >= 0)
    expected = np.array(cluster_colours(3))[labels[labels >= 0]].tolist()
    for image in (exported, np.asarray(drawn.get_array()) / 255):
        assert [to_hex(pixel) for pixel in image[labels >= 0]] == expected
    assert command("export", result, tmp_path / "map.npy", "--n-clusters", 2)[0] == 2
    assert command("export", result, tmp_path / "two.npy", "--n-clusters", 2)[0] == 0
    assert_array_equal(np.load(tmp_path / "two.npy").ravel(), model.relabel(2).labels_)
    with pytest.raises(InputError, match="not the pixels"):
        report.plot_label_map(fitted)
