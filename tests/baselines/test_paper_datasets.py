import numpy as np
import pytest
import scipy.io
from PIL import Image


@pytest.fixture
def datasets(example):
    return example("paper.datasets")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def folder_at(path):
    path.mkdir(parents=True)
    return path


def test_hopkins_originals_and_copy_agree(datasets, tmp_path, rng):
    arrays = {}
    for name, n_points in (("cars1", 7), ("people2", 9)):
        x = np.concatenate([rng.uniform(-1, 1, (2, n_points, 4)), np.ones((1, n_points, 4))])
        s = np.arange(n_points) % 2 + 1
        sequence = folder_at(tmp_path / "original" / "Hopkins155" / name)
        scipy.io.savemat(sequence / f"{name}_truth.mat", {"x": x, "y": 100 * x, "s": s[:, None]})
        (sequence / f"._{name}_truth.mat").write_bytes(b"resource fork")
        arrays[f"{name}__X"] = np.hstack([x[:, :, frame].T for frame in range(4)])
        arrays[f"{name}__y"] = s
    np.savez(folder_at(tmp_path / "copy") / "hopkins155.npz", **arrays)
    for folder in ("original", "copy"):
        sequences = datasets.hopkins155(tmp_path / folder)
        for name, found in zip(("cars1", "people2"), sequences, strict=True):
            np.testing.assert_array_equal(found.X, arrays[f"{name}__X"])
            np.testing.assert_array_equal(found.labels, arrays[f"{name}__y"])


def test_har_prefers_the_original_and_flags_the_recomputed(datasets, tmp_path, rng):
    X, y = rng.uniform(-1, 1, (10, 5)), np.arange(10) % 6 + 1
    np.savez(tmp_path / "har_recomputed.npz", X=2 * X, y=y)
    assert datasets.har(tmp_path).caveat == "HAR (features recomputed)"
    for part, rows in (("train", slice(7)), ("test", slice(7, None))):
        folder = folder_at(tmp_path / "UCI HAR Dataset" / part)
        np.savetxt(folder / f"X_{part}.txt", X[rows], fmt="%16.7e", delimiter="")
        np.savetxt(folder / f"y_{part}.txt", y[rows], fmt="%d")
    found = datasets.har(tmp_path)
    np.testing.assert_allclose(found.X, X, atol=1e-7)
    np.testing.assert_array_equal(found.labels, y)
    assert not found.caveat


@pytest.mark.parametrize(
    ("reader", "file"),
    [
        ("yale_b", "YaleB_32x32.mat"),
        ("yale_b", "yaleb_32x32.npz"),
        ("yale_b", "yaleb10_48x42.npz"),
        ("pie", "PIE_32x32.mat"),
        ("pie", "pie10_32x32.npz"),
    ],
)
def test_faces_in_one_file(datasets, tmp_path, rng, reader, file):
    X, y = rng.integers(0, 256, (6, 1024), np.uint8), np.repeat([1, 2, 3], 2)
    if file.endswith(".mat"):
        scipy.io.savemat(tmp_path / file, {"fea": X, "gnd": y[:, None]})
    else:
        np.savez(tmp_path / file, X=X, y=y)
    found = getattr(datasets, reader)(tmp_path)
    np.testing.assert_array_equal(found.X, X)
    np.testing.assert_array_equal(found.labels, y)


def test_cropped_yale_is_resized_and_ambient_images_are_left_out(datasets, tmp_path):
    for subject, grey in (("yaleB01", 50), ("yaleB02", 200)):
        folder = folder_at(tmp_path / "CroppedYale" / subject)
        for light in ("A+000E+00", "A-035E+40", "_Ambient"):
            Image.new("L", (168, 192), grey).save(folder / f"{subject}_P00{light}.pgm")
    found = datasets.yale_b(tmp_path)
    np.testing.assert_array_equal(found.X, np.outer([50, 50, 200, 200], np.ones(1024)))
    assert found.labels.tolist() == ["yaleB01"] * 2 + ["yaleB02"] * 2


def test_first_subjects_are_projected_without_centring(datasets, rng):
    X, labels = rng.uniform(0, 85, (12, 3)) @ rng.random((3, 20)), np.tile([7, 2, 5], 4)
    found = datasets.first_subjects(datasets.Labelled(X, labels), 2, n_components=3)
    kept = X[labels != 7] / 255
    assert found.X.shape == (8, 3)
    np.testing.assert_allclose(found.X @ found.X.T, kept @ kept.T)
    with pytest.raises(datasets.MissingDataError, match="5 subjects"):
        datasets.first_subjects(datasets.Labelled(X, labels), 5, n_components=3)


@pytest.mark.parametrize("reader", ["hopkins155", "har", "yale_b", "pie"])
def test_a_missing_set_names_its_files(datasets, tmp_path, reader):
    with pytest.raises(datasets.MissingDataError, match=r"has no .* or .*\.npz"):
        getattr(datasets, reader)(tmp_path)
