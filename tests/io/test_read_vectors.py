import json

import dask.array as da
import fsspec
import h5py
import numpy as np
import pytest
import safetensors.numpy
import zarr
from ml_dtypes import bfloat16, float8_e4m3fn
from reader_checks import CLASSES, X, assert_reads, labels_of, open_aloud

from gnrfm_scale.errors import DataWarning, InputError

SHORT = X.astype(bfloat16)


@pytest.mark.parametrize(
    ("suffix", "dtype"),
    [
        ("fvecs", "f4"),
        ("ivecs", "i4"),
        ("bvecs", "u1"),
        ("fbin", "f4"),
        ("u8bin", "u1"),
        ("i8bin", "i1"),
    ],
)
def test_benchmark_files(tmp_path, suffix, dtype):
    values, path = (abs(X) * 30).astype(dtype), tmp_path / f"base.{suffix}"
    if suffix.endswith("vecs"):
        path.write_bytes(b"".join(np.int32(6).tobytes() + row.tobytes() for row in values))
    else:
        path.write_bytes(np.array(X.shape, "u4").tobytes() + values.tobytes())
    assert_reads(open_aloud(path, tmp_path), values)
    assert_reads(open_aloud(path, tmp_path, samples_axis="columns"), values.T)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match="cut short"):
        open_aloud(path, tmp_path)


def test_vectors_of_several_lengths_are_refused(tmp_path):
    np.array([2, 0, 0, 1, 0, 3, 0, 0, 0], "i4").tofile(tmp_path / "x.ivecs")
    with pytest.raises(InputError, match="Vector 1 .* length as 1"):
        open_aloud(tmp_path / "x.ivecs", tmp_path).read(0, 3)


def test_safetensors(tmp_path):
    path, url = tmp_path / "x.safetensors", f"memory://{tmp_path.name}/x"
    tensors = {"wide": X, "half": X.astype("f2"), "short": SHORT, "flags": X > 0}
    others = {"labels": CLASSES, "tiny": X.astype(float8_e4m3fn), "z": np.ones((0, 2), "f4")}
    safetensors.numpy.save_file(tensors | others, path)
    fsspec.filesystem("memory").pipe_file(url, path.read_bytes())
    for key, values in tensors.items():
        for data in (path, url):
            assert_reads(open_aloud(data, tmp_path, key=key), values.astype(float))
    assert labels_of(path) == CLASSES.tolist()
    with pytest.raises(InputError, match="F8_E4M3"):
        open_aloud(path, tmp_path, key="tiny")
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match="damaged"):
        open_aloud(path, tmp_path, key="wide")


def test_bfloat16(tmp_path):
    expected = SHORT.astype("f4")
    stores = {"v3": (3, "zarr.json", "data_type"), "v2": (2, ".zarray", "dtype")}
    for name, (zarr_format, file, field) in stores.items():
        zarr.create_array(tmp_path / name, data=SHORT.view("u2"), zarr_format=zarr_format)
        metadata = json.loads((tmp_path / name / file).read_text())
        (tmp_path / name / file).write_text(json.dumps(metadata | {field: "bfloat16"}))
    for data in (SHORT, da.from_array(SHORT, 5), tmp_path / "v3", tmp_path / "v2"):
        source = open_aloud(data, tmp_path)
        assert_reads(source, expected)
        assert source.dtype == np.float32
    np.save(tmp_path / "x.npy", SHORT)
    np.savez_compressed(tmp_path / "x.npz", a=SHORT, y=CLASSES)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["a"] = SHORT.view("V2")
    for name in ("x.npy", "x.npz", "x.h5"):
        with pytest.warns(DataWarning, match="read as bfloat16"):
            assert_reads(open_aloud(tmp_path / name, tmp_path), expected)
