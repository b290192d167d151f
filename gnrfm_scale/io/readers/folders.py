"""Folders whose files have roles: Hugging Face's datasets, and Cell Ranger's matrices."""

import json
import re
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location

_MATRIX = re.compile(r"(?P<stem>.*)\.mtx(\.\w+)?")


def _listed(folder: Location, name: str, key: str) -> list[Any]:
    if not folder.holds(name):
        return []
    file = folder / name
    try:
        content = json.loads(file.fs.cat_file(file.path))
    except (FileNotFoundError, ValueError):
        return []
    return content.get(key, []) if isinstance(content, dict) else []


def dataset_splits(folder: Location) -> list[str]:
    """The names of the splits, if the folder is a saved DatasetDict."""
    return _listed(folder, "dataset_dict.json", "splits")


def dataset_files(folder: Location) -> list[Location]:
    """The shards that `save_to_disk` wrote, without the caches that lie among them."""
    files = []
    for split in [folder / name for name in dataset_splits(folder)] or [folder]:
        shards = [split / item["filename"] for item in _listed(split, "state.json", "_data_files")]
        if not shards and split != folder and not (split / "state.json").exists():
            raise InputError(f"The dataset {folder} is incomplete: {split} has no state.json.")
        files += shards
    for file in files:
        if not file.exists():
            raise InputError(f"The dataset {folder} is incomplete: {file} is missing.")
    return files


def tenx_companions(matrix: Location) -> tuple[list[Location], list[Location]]:
    """Where the barcodes and the features of a matrix may be, the most likely first.

    GEO gives all three a prefix, and kallisto names the other two after the matrix.
    """
    if not (match := _MATRIX.fullmatch(matrix.name)):
        return [], []
    stem = match["stem"]
    shared = re.sub(r"[^-_.]*$", "", stem)
    prefixes = [stem.removesuffix("matrix")] if stem.endswith("matrix") else [f"{stem}.", shared]
    barcodes, features = (
        [
            matrix.with_name(f"{prefix}{kind}{suffix}")
            for prefix in dict.fromkeys([*prefixes, ""])
            for kind in kinds
            for suffix in (".tsv.gz", ".tsv", ".txt.gz", ".txt")
        ]
        for kinds in (["barcodes"], ["features", "genes"])
    )
    return barcodes, features
