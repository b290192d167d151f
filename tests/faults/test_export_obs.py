"""`export --obs`, held to what anndata reads."""

import shutil
import signal

import anndata
import numpy as np
import pandas as pd
import pytest
import zarr
from processes import Trap

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.io.obs import columns

pytestmark = [pytest.mark.xdist_group("faults"), pytest.mark.filterwarnings("ignore")]

KINDS = ["cells.h5ad", "format-2.zarr", "format-3.zarr"]
ADDED = ["gnrfm", "gnrfm_confidence", "gnrfm_outlier_score", "gnrfm_novelty"]
NAMES = np.array([f"célula-{number}" for number in range(240)], object)


@pytest.fixture(scope="module")
def result(subspaces, tmp_path_factory):
    path = tmp_path_factory.mktemp("obs") / "result.zarr"
    frame = pd.DataFrame(subspaces.X.copy(), NAMES)
    frame.iloc[7, 0] = np.nan
    GNRFMClustering(4, missing="skip", output=path).fit(frame)
    return path


def write(path, names=NAMES):
    obs = pd.DataFrame({"donor": pd.Categorical(["a", "b"] * (len(names) // 2))}, names)
    cells = anndata.AnnData(np.ones((len(names), 3), "f4"), obs, uns={"note": "mine"})
    if path.suffix == ".h5ad":
        cells.write_h5ad(path)
    else:
        # Since anndata 0.14, write_zarr has no setting for the format.
        group = zarr.open_group(path, mode="w", zarr_format=3 if "3" in path.name else 2)
        anndata.io.write_elem(group, "/", cells)
        zarr.consolidate_metadata(path)
    return cells


def read(path):
    return (anndata.read_h5ad if path.suffix == ".h5ad" else anndata.read_zarr)(path)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_columns_are_matched_by_id(result, command, tmp_path, monkeypatch, kind, shuffled):
    monkeypatch.setattr(columns, "_BATCH_ROWS", 100)
    order = np.random.default_rng(0).permutation(240) if shuffled else np.arange(240)
    before = write(path := tmp_path / kind, NAMES[order])
    path.chmod(0o750)
    assert command("export", result, path, "--obs")[1]["columns"] == ADDED
    after, fitted = read(path), zarr.open_group(result)
    pd.testing.assert_frame_equal(after.obs.drop(columns=ADDED), before.obs)
    assert (after.X == 1).all() and after.uns == before.uns
    labels = after.obs["gnrfm"]
    assert labels.cat.categories.tolist() == list("0123") and pd.isna(labels[NAMES[7]])
    np.testing.assert_array_equal(labels.cat.codes, fitted["labels"][:][order])
    np.testing.assert_array_equal(after.obs[ADDED[1]], fitted["confidence"][:][order])
    assert list(tmp_path.iterdir()) == [path] and path.stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_refusal_or_a_failure_changes_nothing(result, command, tmp_path, unbroken, kind):
    damaged = shutil.copytree(result, tmp_path / "damaged")
    (damaged / "outlier_score/c/0").write_bytes(b"damaged")
    (folder := tmp_path / "cells").mkdir()
    for names, source, flags, words in [
        (NAMES, result, [], "with --obs"),
        (NAMES, result, ["--obs", "donor"], "has a column 'donor' already"),
        (NAMES, result, ["--obs", "../X"], "cannot name a column"),
        (NAMES, unbroken("sparse"), ["--obs"], "has no ids"),
        (NAMES, damaged, ["--obs", "donor", "--overwrite"], "damaged"),
        (NAMES[:10], result, ["--obs"], "it has 10 rows and the result 240"),
        (["other", *NAMES[1:]], result, ["--obs"], "1 are not in the result, such as 'other'"),
        ([NAMES[1], *NAMES[1:]], result, ["--obs"], "some are repeated"),
    ]:
        write(folder / kind, names)
        before = files(folder)
        code, summary, _ = command("export", source, folder / kind, *flags)
        assert code == 2 and words in summary["message"]
        assert files(folder) == before


@pytest.mark.parametrize(
    ("kind", "moment"),
    [
        ("cells.h5ad", r"rename .*\.h5ad$"),
        ("format-2.zarr", r"rename .*/obs/gnrfm_confidence$"),
        ("format-2.zarr", r"rename .*/\.zmetadata$"),
        ("format-3.zarr", r"rename .*zarr/zarr\.json$"),
    ],
)
def test_a_kill_leaves_the_file_whole(result, command, launcher, tmp_path, kind, moment):
    before = write(path := tmp_path / kind)
    arguments = "export", result, path, "--obs"
    assert launcher.command(*arguments, trap=Trap(moment)).wait() == -signal.SIGKILL
    pd.testing.assert_frame_equal(read(path).obs, before.obs)
    assert command(*arguments)[0] == 0
    assert command(*arguments, "--overwrite")[0] == 0
    assert list(read(path).obs) == ["donor", *ADDED] and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_store_around_the_table_shows_the_columns(result, command, tmp_path, zarr_format):
    root = zarr.open_group(tmp_path / "study.zarr", mode="w", zarr_format=zarr_format)
    anndata.io.write_elem(root.create_group("tables"), "cells", write(tmp_path / "cells.h5ad"))
    zarr.consolidate_metadata(root.store)
    command("export", result, tmp_path / "study.zarr/tables/cells", "--obs")
    through_root = zarr.open_group(tmp_path / "study.zarr", mode="r", use_consolidated=True)
    assert list(anndata.io.read_elem(through_root["tables/cells"]).obs) == ["donor", *ADDED]
