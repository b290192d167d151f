"""Files as users' tools write them, all from the same known values."""

import gzip
import json
from itertools import cycle

import h5py
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
import zarr
from sklearn.datasets import dump_svmlight_file

_RANDOM = np.random.default_rng(0)
VALUES = _RANDOM.normal(size=(40, 24)).round(4)
_ROWS = np.arange(len(VALUES))
#: What a table may hold beside its features.
_SIDE_COLUMNS = {
    "alone": {},
    "id": {"id": [f"row-{row}" for row in _ROWS]},
    "label": {"label": _ROWS % 3},
    "text": {"passage": [f'Part {row % 9}, "quoted"' for row in _ROWS]},
}
#: These are features too, unless the table has a vector.
_COUNTS = {name: _RANDOM.integers(1, 200, len(VALUES)) for name in ("page", "n_chars", "n_words")}
_TIMES = pd.Timestamp("2024-03-31").as_unit("ns") + pd.to_timedelta(_ROWS, "h")
#: Ids that are not strings, and that Parquet and Feather keep in their own type.
TYPED_IDS = {
    "dates": (_TIMES + pd.to_timedelta(_ROWS, "D")).date,
    "seconds": _TIMES.as_unit("s"),
    "nanoseconds": _TIMES + pd.to_timedelta(1001 * _ROWS, "ns"),
    "zoned": _TIMES.tz_localize("UTC").tz_convert("Europe/Berlin"),
    "bytes": [
        f"{start}{row}".encode()
        for row, start in zip(_ROWS, cycle(["row-", "é", "a\t", "a\xa0", "\x01", "\\x4"]))
    ],
}
_TABLE_WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "indexed.csv": lambda table, path: table.to_csv(path),
    "parquet": lambda table, path: table.to_parquet(path),
    "jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
}


def write_corpus(folder):
    folder.mkdir()
    _write_tables(folder)
    _write_arrays(folder)


def _write_tables(folder):
    columns = {f"f{number}": column for number, column in enumerate(VALUES.T)}
    tables = {f"columns-{name}": side | columns for name, side in _SIDE_COLUMNS.items()}
    for name, side in {
        "id": _SIDE_COLUMNS["id"],
        "counts": _SIDE_COLUMNS["text"] | _COUNTS,
    }.items():
        tables[f"vectors-{name}"] = side | {"embedding": VALUES.tolist()}
        tables[f"strings-{name}"] = side | {"embedding": list(map(json.dumps, VALUES.tolist()))}
    for name, table in tables.items():
        for suffix, write in _TABLE_WRITERS.items():
            write(pd.DataFrame(table), folder / f"{name}.{suffix}")
    for name, ids in TYPED_IDS.items():
        pd.DataFrame({"id": ids} | columns).to_parquet(folder / f"ids-{name}.parquet")
        pd.DataFrame({"id": ids} | columns).to_feather(folder / f"ids-{name}.feather")
    pd.DataFrame(columns).to_csv(folder / "tabs.tsv.gz", index=False, sep="\t")
    pd.DataFrame(tables["vectors-id"]).to_feather(folder / "vectors.feather")
    pd.DataFrame(columns).to_csv(folder / "german.csv", index=False, sep=";", decimal=",")
    pd.DataFrame(columns).to_csv(folder / "excel.txt", index=False, sep="\t", encoding="utf-16")


def _write_arrays(folder):
    sparse = scipy.sparse.csr_array(VALUES)
    np.save(folder / "plain.npy", VALUES)
    np.save(folder / "fortran.npy", np.asfortranarray(VALUES.astype(">f8")))
    np.savez(folder / "named.npz", X=VALUES, y=_ROWS % 3)
    np.savez_compressed(folder / "packed.npz", VALUES)
    np.savetxt(folder / "blanks.txt", VALUES)
    np.savetxt(folder / "comment.csv", VALUES, delimiter=",", header="measured in May")
    scipy.sparse.save_npz(folder / "rows.npz", sparse)
    scipy.sparse.save_npz(folder / "columns.npz", sparse.tocsc())
    scipy.io.savemat(folder / "old.mat", {"X": VALUES})
    scipy.io.mmwrite(folder / "entries.mtx", sparse)
    scipy.io.mmwrite(folder / "dense.mtx", VALUES)
    dump_svmlight_file(VALUES, _ROWS % 3, str(folder / "pairs.svm"), zero_based=False)
    (folder / "plain.npy.gz").write_bytes(gzip.compress((folder / "plain.npy").read_bytes()))
    with h5py.File(folder / "plain.h5", "w") as file:
        file.create_dataset("data/X", data=VALUES, compression="gzip")
    for version in (2, 3):
        zarr.create_array(folder / f"v{version}.zarr", data=VALUES, zarr_format=version)
    attributes = "".join(f"@attribute f{number} numeric\n" for number in range(VALUES.shape[1]))
    header = f"@relation values\n{attributes}@data"
    np.savetxt(folder / "weka.arff", VALUES, delimiter=",", header=header, comments="")
    (folder / "parts").mkdir()
    for number, part in zip((2, 10), np.split(VALUES, 2), strict=True):
        np.save(folder / f"parts/part-{number}.npy", part)
