"""A small job on noisy data, and its unbroken runs, for the cluster and fault tests."""

import numpy as np
import pytest
import zarr
from processes import Launcher

from gnrfm_scale.cli.main import main
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.result import open_result
from gnrfm_scale.synthetic import Subspaces

#: Over 2,000 samples, so that `svd` streams its eigenvectors; five blocks, the last one short.
DATA = Subspaces([550] * 4, 24, dimension=3, noise=0.15, corrupted=0.5, dtype="float32")
SHARED = {"n_clusters": 4, "block_size": 500, "n_landmarks": 200, "tol": 1e-4}
_GIVEN = {"mu_u": 2, "mu_v": 1, "ridge": 1, "max_rank": 12, "beta": 16, "fit_samples": None}
ROUTES = {
    "default": {},
    "svd": {**_GIVEN, "affinity": "svd"},
    "sparse": {**_GIVEN, "affinity": "sparse", "beta_schedule": "adaptive", "tol": 1e-2},
    "sampled": {**_GIVEN, "affinity": "sparse", "fit_samples": 1200},
}
PREDICTED = ("labels", "embedding", "confidence", "outlier_score", "second_labels", "leaves")
COLUMNS = (*PREDICTED, "linkage", "exemplars", "cluster_means")


def parameters(route):
    return SHARED | ROUTES[route]


def flags(route):
    return [f"--{name.replace('_', '-')}={value}" for name, value in parameters(route).items()]


def columns_of(result, storage_options=None):
    group = open_result(Location.of(result, storage_options))
    names = PREDICTED if group.attrs["kind"] == "prediction" else COLUMNS
    return {name: group[name][...] for name in names}


def assert_same_bits(found, expected):
    assert found.keys() == expected.keys()
    for name in found:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name)


def write_data(path):
    return zarr.create_array(path, data=DATA.draw().X, chunks=(250, DATA.n_features))


class Job:
    """The `cluster` command on DATA, into a folder of its own."""

    def __init__(self, data, folder, unbroken):
        self.data, self.folder, self._unbroken = data, folder, unbroken
        self.output, self.scratch = folder / "out.zarr", folder / "out.zarr.scratch"
        folder.mkdir()

    def arguments(self, *more, route="sparse"):
        return ["cluster", self.data, self.output, *flags(route), *more]

    def record(self, name):
        """The path of a scratch file."""
        (path,) = self.scratch.glob(f"run-*/{name}")
        return path

    def assert_finished(self, route="sparse"):
        """The result is an unbroken run's on threads, and nothing else is left."""
        assert_same_bits(columns_of(self.output), columns_of(self._unbroken(route)))
        assert [path.name for path in self.folder.iterdir()] == [self.output.name]
        members = [
            {path.name for path in at.iterdir()} for at in (self.output, self._unbroken(route))
        ]
        assert members[0] == members[1]


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "in.zarr"
    write_data(path)
    return path


@pytest.fixture(scope="session")
def unbroken(data, tmp_path_factory):
    """The path of a route's result on threads."""
    folder = tmp_path_factory.mktemp("unbroken")

    def result(route):
        path = folder / f"{route}.zarr"
        if not path.exists():
            assert main(["cluster", str(data), str(path), *flags(route), "--quiet"]) == 0
        return path

    return result


@pytest.fixture
def job(data, unbroken, tmp_path):
    return Job(data, tmp_path / "job", unbroken)


@pytest.fixture
def launcher(tmp_path_factory):
    with Launcher(tmp_path_factory.mktemp("processes")) as launcher:
        yield launcher
