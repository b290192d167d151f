"""Names with wildcards, and S3 servers that refuse, lose or repeat requests."""

import json
import re
import threading
import uuid

import anndata
import fsspec
import numpy as np
import pandas as pd
import pytest
import zarr
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.engine.lock import exclusive
from gnrfm_scale.errors import TransientError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.obs import export_obs

pytestmark = pytest.mark.xdist_group("cluster")


class Store:
    """A bucket. `rule(request)` may give a status and a body to answer with in moto's place."""

    def __init__(self):
        self.moto, self.rule = DomainDispatcherApplication(create_backend_app), None
        self.server = make_server("127.0.0.1", 0, self.answer, threaded=True)
        self.options = {"endpoint_url": f"http://127.0.0.1:{self.server.server_port}"}
        self.flag = f"--storage-options={json.dumps(self.options)}"
        self.fs = fsspec.filesystem("s3", use_listings_cache=False, **self.options)

    def answer(self, request, start):
        if not (answer := self.rule and self.rule(request)):
            return self.moto(request, start)
        start(answer[0], [])
        return [] if request["REQUEST_METHOD"] == "HEAD" else [answer[1]]

    def at(self, name):
        return Location.of(f"{self.url}/{name}", self.options)

    def names(self):
        return sorted(key.partition("/")[2] for key in self.fs.find(self.url))


@pytest.fixture(scope="module")
def running(servers):
    store = Store()
    threading.Thread(target=store.server.serve_forever, daemon=True).start()
    yield store
    store.server.shutdown()


@pytest.fixture
def store(running):
    running.rule, running.url = None, f"s3://test-{uuid.uuid4().hex}"
    running.fs.mkdir(running.url)
    return running


@pytest.mark.parametrize("name", ["run[1]", "run?", "r*"])
def test_a_name_is_never_a_pattern(store, command, unbroken, name):
    theirs = ["run1.csv", "run1.zarr/X/c/0/0", "run1.zarr/X/zarr.json", "run1.zarr/zarr.json"]
    for key in theirs:
        store.at(key).write_whole([b"mine"])
    converted, table = store.at(f"{name}.zarr"), store.at(f"{name}.csv")
    for _ in range(2):
        assert command("generate", converted, "--n-samples=20", "--overwrite", store.flag)[0] == 0
    assert command("export", unbroken("sparse"), table, store.flag)[0] == 0
    assert {key.partition("/")[0] for key in store.names()} == {
        *("run1.csv", "run1.zarr", f"{name}.csv", f"{name}.zarr")
    }
    assert not store.at("run1.zarr").overlaps(str(converted))
    converted.remove(), table.remove()
    assert store.names() == theirs and set(store.fs.cat(store.fs.find(store.url)).values()) == {
        b"mine"
    }


def test_a_delete_that_does_nothing_is_noticed(store, caplog):
    def ignore_deletes(request):
        if request["REQUEST_METHOD"] == "DELETE" or "delete" in request["QUERY_STRING"]:
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            return "200 OK", b"<DeleteResult/>"
        return None

    for key in ("old/a", "old/b"):
        store.at(key).write_whole([b""])
    store.rule = ignore_deletes
    with pytest.raises(TransientError, match="still there"):
        store.at("old").remove()
    with exclusive(store.at("out")):
        pass
    assert "out.lock is left behind" in caplog.text


def test_a_lock_survives_a_put_that_is_sent_twice(store):
    def lose_the_first_answer(request):
        if request["REQUEST_METHOD"] != "PUT":
            return None
        store.rule = None
        list(store.moto(request, lambda *_: None))
        return "500 Oops", b"<Error><Code>InternalError</Code></Error>"

    store.rule = lose_the_first_answer
    with exclusive(store.at("out")) as confirm:
        confirm()
        assert store.rule is None
        with pytest.raises(TransientError, match="Another job"), exclusive(store.at("out")):
            pass
    assert store.names() == []


def test_empty_folders_from_a_console_are_free(store, command, unbroken):
    for name in ("a.zarr/", "b.zarr/", "b.zarr.temporary/"):
        store.fs.call_s3("put_object", Bucket=store.url[5:], Key=name, Body=b"")
    assert command("generate", store.at("a.zarr"), "--n-samples=20", store.flag)[0] == 0
    arguments = unbroken("sparse"), store.at("b.zarr"), "--n-clusters=2", store.flag
    assert command("relabel", *arguments)[0] == 0


def test_a_bucket_that_cannot_be_listed_is_read(store, command, unbroken, tmp_path):
    X = np.arange(12.0).reshape(6, 2)
    np.save(tmp_path / "in.npy", X)
    pd.DataFrame(X, columns=["a", "b"]).to_csv(tmp_path / "in.csv", index=False)
    for version in (2, 3):
        zarr.create_array(tmp_path / f"in{version}", data=X, chunks=(2, 2), zarr_format=version)
    store.fs.put(f"{tmp_path}/", store.url, recursive=True)
    store.fs.put(str(unbroken("sparse")), f"{store.url}/result", recursive=True)
    present = set(store.names())

    def forbid_the_unknown(request):
        """As S3 does, so as not to tell which names exist."""
        if re.sub("^/[^/]*/?", "", request["PATH_INFO"]) in present:
            return None
        return "403 Forbidden", b"<Error><Code>AccessDenied</Code></Error>"

    store.rule = forbid_the_unknown
    for name in ("in.npy", "in.csv", "in2", "in3"):
        code, summary, _ = command("convert", store.at(name), tmp_path / f"{name}.zarr", store.flag)
        assert code == 0, summary
        np.testing.assert_array_equal(zarr.open_group(tmp_path / f"{name}.zarr")["X"], X)
    model = GNRFMClustering.load(f"{store.url}/result", storage_options=store.options)
    np.testing.assert_array_equal(model.labels_, zarr.open_group(unbroken("sparse"))["labels"])
    code, summary, _ = command("convert", store.at("absent"), tmp_path / "x.zarr", store.flag)
    assert code == 2 and "your access" in summary["message"]


@pytest.mark.filterwarnings("ignore")
def test_obs_in_a_bucket(store, tmp_path):
    anndata.AnnData(obs=pd.DataFrame(index=["b", "a"])).write_zarr(tmp_path / "cells")
    store.fs.put(str(tmp_path / "cells"), f"{store.url}/cells", recursive=True)
    columns = {"id": np.array(["a", "b"]), "label": np.array([1, 0], "i4")}
    export_obs(columns, store.at("cells"), "type", overwrite=False)
    cells = anndata.read_zarr(zarr.open_group(store.at("cells").zarr_store()))
    assert cells.obs["type"].to_dict() == {"b": "0", "a": "1"}
    assert all(key.startswith("cells/") for key in store.names())
