"""Each release is taken from git's history and used, and today's code must go on from there."""

import io
import json
import os
import re
import runpy
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from reader_checks import open_data
from sklearn.metrics import adjusted_rand_score

import gnrfm_scale
from gnrfm_scale import GNRFMClustering, GNRFMError

pytestmark = [
    pytest.mark.xdist_group("releases"),
    pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning"),
]

RELEASES = "c3592a4", "3fdac48", "e2a71c9"
HERE = Path(__file__).parent
CORPUS = runpy.run_path(str(HERE / "corpus.py"))
PROGRAM = runpy.run_path(str(HERE / "user_program.py"))
SIZES = {"small": [60, 50, 40], "large": [20_000, 12_000, 8_000, 12]}


def classes_of(name):
    sizes = SIZES["large" if name == "large" else "small"]
    return np.random.default_rng(0).permutation(np.repeat(range(len(sizes)), sizes))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    CORPUS["write_corpus"](folder / "corpus")
    for name in SIZES:
        X = random.normal(size=(4, 24))[classes_of(name)]
        np.save(folder / f"{name}.npy", (X + 0.3 * random.normal(size=X.shape)).astype("f4"))
    np.save(folder / "weights.npy", random.choice([1, 2, 40], sum(SIZES["small"])))
    return folder


@pytest.fixture(scope="module", params=RELEASES)
def used(request, inputs, tmp_path_factory):
    """The folder in which the user's program ran with this release."""
    if not (HERE.parents[1] / ".git").exists():
        pytest.skip("needs a clone, with git's history")
    folder = tmp_path_factory.mktemp(request.param)
    command = "git", "archive", request.param, "gnrfm_scale", "pyproject.toml"
    archive = subprocess.check_output(command, cwd=HERE.parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    # Its loops run only once, so they are not worth optimising.
    environment = os.environ | {"PYTHONPATH": str(folder / "release"), "NUMBA_OPT": "0"}
    command = sys.executable, HERE / "user_program.py", inputs
    subprocess.run(command, cwd=folder, env=environment, check=True)
    return folder


def test_the_version_is_a_new_one(used):
    files = used / "release/pyproject.toml", used / "release/gnrfm_scale/release.py"
    texts = "".join(path.read_text() for path in files if path.exists())
    (version,) = re.findall(r'(?im)^version = "(.+)"', texts)
    assert gnrfm_scale.__version__ != version


def test_every_name_and_flag_is_still_there(used):
    then = json.loads((used / "surface.json").read_text())
    assert len(then) > 200
    assert set(then) - set(PROGRAM["public_surface"]()) == set()


def are_the_values(found):
    values = CORPUS["VALUES"]
    return found.shape == values.shape and np.allclose(found, values)


@cache
def read_today(path):
    try:
        return gnrfm_scale.read(path).compute()
    except GNRFMError:
        return np.empty(0)


def test_what_it_read_correctly_is_still_read_so_and_its_stores_open(used, inputs):
    stores = {path.parent.stem: path.parent for path in used.glob("converted/*/zarr.json")}
    right = []
    for name, store in stores.items():
        X = zarr.open_group(store, mode="r")["X"]
        stored = gnrfm_scale.read(store).compute()
        if isinstance(X, zarr.Array):
            assert_array_equal(stored, X[...], name)
        if are_the_values(stored):
            right.append(name)
    assert len(right) > 20
    assert [it for it in right if not are_the_values(read_today(inputs / "corpus" / it))] == []


@pytest.mark.parametrize("kind", CORPUS["TYPED_IDS"])
def test_ids_that_are_no_strings_are_written_as_it_wrote_them(used, inputs, tmp_path, kind):
    stores = [path.parent for path in used.glob(f"converted/ids-{kind}.*/zarr.json")]
    assert stores
    for store in stores:
        then = zarr.open_group(store, mode="r")["ids"][...].tolist()
        today = open_data(inputs / "corpus" / store.stem, tmp_path)
        assert today.read_ids(0, today.n_samples).tolist() == then, store.stem


def test_its_results_open_whole(used, inputs, command, tmp_path):
    tables = list(used.glob("*.csv"))
    assert len(tables) >= 2
    for table in tables:
        result = table.with_suffix(".zarr")
        then, model = zarr.open_group(result, mode="r"), GNRFMClustering.load(result)
        for name, array in then.arrays():
            if hasattr(model, f"{name}_"):
                assert_array_equal(getattr(model, f"{name}_"), array[...], name)
        assert command("export", result, tmp_path / table.name)[0] == 0
        assert (tmp_path / table.name).read_bytes() == table.read_bytes()
        data = inputs / ("large.npy" if table.stem == "large" else "small.npy")
        assert command("predict", result, data, tmp_path / result.name)[0] == 0
        now = zarr.open_group(tmp_path / result.name, mode="r")
        assert_array_equal(now["labels"][...], then["labels"][...])
        assert_allclose(now["outlier_score"][...], then["outlier_score"][...], atol=1e-3)
        assert model.relabel(2).n_clusters_ == 2
        if "linkage" in then:
            rows = model.sample(30)
            taught = model.teach(rows, then["labels"][...][rows], name_all=True)
            assert adjusted_rand_score(then["labels"][...], taught.labels_) > 0.8
        kept = PROGRAM["fit"](table.stem, inputs, output=result, resume=True)
        assert kept.labels_.name == model.labels_.name


@pytest.mark.parametrize("size", ["small", "large"])
def test_its_stopped_jobs_resume(used, inputs, caplog, size):
    jobs = [it for it in used.glob("stopped/*") if it.name.startswith("large") == (size == "large")]
    assert len(jobs) >= 4
    if size == "large" and zarr.open_group(used / "large.zarr").attrs["gnrfm_scale_format"] > 2:
        assert used / "stopped/large before round-1-partition" in jobs
    for folder in sorted(jobs):
        name = folder.name.split()[0]
        caplog.clear()
        with caplog.at_level("INFO", "gnrfm_scale"):
            model = PROGRAM["fit"](name, inputs, output=folder / f"{name}.zarr", resume=True)
        assert "resuming" in caplog.text and "computing it again" not in caplog.text, folder
        unbroken = zarr.open_group(used / f"{name}.zarr", mode="r")
        if not folder.name.endswith("before choice"):
            chosen = {"metric": "cosine"} | unbroken.attrs["parameters"]
            assert all(model.params_[it] == chosen[it] for it in ("affinity", "metric")), folder
        y = classes_of(name)
        then = adjusted_rand_score(y, unbroken["labels"][...])
        assert adjusted_rand_score(y, np.asarray(model.labels_)) > then - 0.05, folder
