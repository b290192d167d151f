import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.cli.main import main
from gnrfm_scale.parameters import RULES


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, subspaces):
    monkeypatch.chdir(tmp_path)
    np.save("X.npy", subspaces.X)


def test_generate_cluster_score(command, tmp_path):
    command("generate", "data.zarr", "--n-samples=601", "--n-features=50", "--n-clusters=3")
    before = {p: p.stat().st_mtime_ns for p in (tmp_path / "data.zarr").rglob("*")}
    code, summary, log = command("cluster", "data.zarr", "out.zarr", "--n-clusters=3", "--seed=5")
    assert (code, sorted(summary["cluster_sizes"])) == (0, [200, 200, 201])
    assert "iteration 1: rank" in log
    assert "\r" not in log
    assert command("score", "out.zarr", "data.zarr")[1]["accuracy"] == 1
    assert before == {p: p.stat().st_mtime_ns for p in (tmp_path / "data.zarr").rglob("*")}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["X.npy", "data.zarr", "out.zarr"]


@pytest.mark.filterwarnings("error")
def test_xarray_opens_the_result_and_it_records_the_run(command):
    command("cluster", "X.npy", "out.zarr", "--n-clusters=4", "--block-size=100")
    result = xr.open_zarr("out.zarr")
    assert set(result) - {"link_indices", "link_weights"} == {
        *("labels", "second_labels", "leaves", "confidence", "outlier_score", "embedding"),
        *("novelty", "eigenvalues", "linkage", "exemplars", "cluster_means"),
        *("top_features", "top_feature_scores"),
    }
    assert (result.labels.dims, result.labels.dtype) == (("sample",), np.int32)
    assert result.attrs["gnrfm_scale_format"] == 4
    assert set(result.attrs["parameters"]) == set(RULES)
    unresolved = {name for name, value in result.attrs["parameters"].items() if value == "auto"}
    # The svd affinity has only the last, for which a number would mean another fit.
    assert unresolved <= {
        "n_neighbors",
        "blend",
        "cluster_sizes",
        "min_cluster_size",
        "fit_samples",
    }
    assert set(result.attrs["iterations"][0]) == {"rank", "beta", "residual", "seconds", "samples"}


@pytest.mark.parametrize(
    "layout",
    [
        {"zarr_format": 2, "chunks": (7, 240)},
        {"zarr_format": 3, "chunks": (8, 20), "shards": (40, 60)},
    ],
)
def test_the_papers_layout_gives_the_estimators_labels(command, subspaces, layout):
    zarr.create_array("columns.zarr", data=subspaces.X.T.copy(), **layout)
    command("cluster", "columns.zarr", "out.zarr", "--n-clusters=4", "--samples-axis=columns")
    expected = GNRFMClustering(4).fit_predict(subspaces.X)
    assert_array_equal(zarr.open_group("out.zarr")["labels"][:], expected)


def test_ids_travel_through_cluster_predict_and_relabel(command, subspaces):
    frame = pd.DataFrame(subspaces.X).add_prefix("band")
    frame.insert(0, "name", [f"s{index}" for index in range(240)])
    frame.to_csv("table.csv", index=False)
    ids = "--id-column=name"
    command("cluster", "table.csv", "a.zarr", "--n-clusters=4", ids, "--export=a.csv")
    command("predict", "a.zarr", "table.csv", "b.zarr", ids, "--export=b.parquet")
    command("relabel", "a.zarr", "c.zarr", "--n-clusters=2")
    command("export", "c.zarr", "c.csv")
    tables = pd.read_csv("a.csv"), pd.read_parquet("b.parquet"), pd.read_csv("c.csv")
    assert all(table["id"].tolist() == frame["name"].tolist() for table in tables)
    assert_array_equal(tables[0]["label"], tables[1]["label"])
    assert set(tables[2]["label"]) == {0, 1}
    assert "no model" in command("predict", "b.zarr", "table.csv", "d.zarr")[2]


def test_the_command_line_overrides_the_config_file(command, tmp_path):
    (tmp_path / "job.toml").write_text("n_clusters = 4\nmax-rank = 9\nnormalize = false\nseed = 1")
    used = command("cluster", "X.npy", "out.zarr", "--config=job.toml", "--seed=2")[1]["parameters"]
    wanted = {"n_clusters": 4, "max_rank": 9, "normalize": False, "random_state": 2}
    assert wanted.items() <= used.items()


def test_quiet_prints_nothing(capsys):
    assert main(["cluster", "X.npy", "out.zarr", "--n-clusters=4", "--quiet"]) == 0
    assert tuple(capsys.readouterr()) == ("", "")


def spoil(X):
    X = X.copy()
    X[[17, 100], 3] = np.nan, np.inf
    return X


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (spoil, [], "2 samples; the first is sample 17"),
        (lambda X: X[:0], [], "no data"),
        (lambda X: X[0], [], "is 1-D"),
        (lambda X: X[:3], [], "--n-clusters 4 is more than the 3 usable samples"),
        (np.zeros_like, [], "Every sample is zero"),
        (lambda X: 1e200 * X, ["--no-normalize"], "out of range"),
        (np.copy, ["--mu-u=1e9"], "rank fell to zero"),
        (np.copy, ["--mu-v=-1"], "--mu-v: expected a number > 0"),
        (np.copy, ["--tol=nan"], "--tol: expected a number > 0"),
        (np.copy, ["--affinity=rbf"], "expected 'auto' or"),
        (np.copy, ["--memory-limit=lots"], "such as 2GB"),
        (np.copy, ["--n-landmarks=2"], "Raise --n-landmarks"),
    ],
)
def test_bad_input_gives_one_message(command, subspaces, tmp_path, change, flags, message):
    np.save("X.npy", change(subspaces.X))
    code, summary, log = command(
        "cluster", "X.npy", "out.zarr", "--n-clusters=4", "--quiet", *flags
    )
    assert code == summary["exit_code"] == 2
    assert message in summary["message"]
    assert log == f"error: {summary['message']}\n"
    assert [path.name for path in tmp_path.iterdir()] == ["X.npy"]


def test_help_loads_no_heavy_library():
    run = [sys.executable, "-X", "importtime", "-m", "gnrfm_scale", "cluster", "--help"]
    done = subprocess.run(run, capture_output=True, text=True, check=True)
    assert all(f"--{name.replace('_', '-')}" in done.stdout for name in RULES)
    assert not any(library in done.stderr for library in ("numpy", "dask", "zarr"))


def test_demo(command, tmp_path):
    summary = command("demo", "--folder", tmp_path / "demo")[1]
    assert summary["subspaces"]["accuracy"] > 0.99
    assert summary["digits"]["accuracy"] > 0.75
