import anndata
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from reader_checks import IDS, X, assert_reads, open_data

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.convert import write_zarr
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers import open_source
from gnrfm_scale.io.readers.fitted import features_of
from gnrfm_scale.io.readers.purpose import for_model
from gnrfm_scale.io.readers.weights import with_given_weights

W = np.arange(len(X)) / 4
FRAME = pd.DataFrame(X, columns=list("abcdef")).assign(w=W, id=IDS)
KINDS = ["csv", "jsonl", "parquet", "feather", "parts", "frame", "stream", "anndata", "h5ad"]


def saved(frame, kind, folder):
    path = folder / f"t.{kind}"
    if kind == "csv":
        frame.to_csv(path, sep=";", decimal=",", index=False)
    elif kind == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    elif kind == "parts":
        path.mkdir()
        frame[:9].to_csv(path / "1.csv", index=False)
        frame[9:].to_csv(path / "2.csv", index=False)
    elif kind == "frame":
        return frame
    elif kind == "stream":
        return pa.table(frame).to_reader(5)
    elif kind in ("anndata", "h5ad"):
        cells = anndata.AnnData(X, frame[["w"]].set_axis(pd.Index(IDS, object)))
        return cells if kind == "anndata" else cells.write_h5ad(path) or path
    else:
        getattr(frame, f"to_{kind}")(path)
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_weights_are_no_feature_and_survive_convert(tmp_path, kind):
    limit = 100 if kind == "stream" else None
    source = open_data(saved(FRAME, kind, tmp_path), tmp_path, limit, weight_column="w")
    assert_reads(source, X, IDS)
    assert source.read_weights(3, 99).tolist() == W[3:].tolist()
    if kind == "csv":
        write_zarr(source, Location.of(tmp_path / "out.zarr"), overwrite=False)
        assert open_data(tmp_path / "out.zarr", tmp_path).read_weights(0, 23).tolist() == W.tolist()


@pytest.mark.parametrize(
    ("kind", "bad"), list(zip(KINDS, [np.nan, -1, np.inf, "heavy"] * 3, strict=False))
)
def test_bad_weight_names_its_row(tmp_path, kind, bad):
    weights = [*W[:4], bad, *W[5:]]
    frame = FRAME.assign(w=list(map(str, weights)) if bad == "heavy" else weights)
    with pytest.raises(InputError, match="weight in row 5 "):
        open_data(saved(frame, kind, tmp_path), tmp_path, weight_column="w")


def test_inputs_without_columns_refuse_weights(tmp_path):
    np.save(tmp_path / "x.npy", X)
    (tmp_path / "x.svm").write_text("1 1:2 3:4\n0 2:1 3:1\n")
    for data in (X, tmp_path / "x.npy", tmp_path / "x.svm"):
        with pytest.raises(InputError, match="weight_column"):
            open_data(data, tmp_path, weight_column="w")


@pytest.mark.parametrize("given", ["w", None])
def test_a_model_needs_no_weights(tmp_path, given):
    fit = features_of(open_data(FRAME, tmp_path, weight_column="w"))
    options = for_model(ReadOptions(weight_column=given), fit)
    for data in (FRAME.assign(w=-1), FRAME.drop(columns="w"), X):
        source = open_source(data, options, spool=lambda: Location.of(tmp_path))
        assert (source.n_features, source.has_weights, source.warnings) == (6, False, ())


def test_given_weights_reach_a_folder_of_parts_and_leave_its_source_alone(tmp_path):
    source = open_data(saved(FRAME, "parts", tmp_path), tmp_path, exclude_columns=("w",))
    assert with_given_weights(source, W).read_weights(3, 99).tolist() == W[3:].tolist()
    assert not source.has_weights
