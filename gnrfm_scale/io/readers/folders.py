"""Folders whose files have roles: Hugging Face's datasets, and Cell Ranger's matrices."""

import json
import re
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location

_TENX_MATRIX = re.compile(r"(?P<prefix>.*)matrix\.mtx(\.\w+)?")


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
    """Those of a saved DatasetDict."""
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
    """Where the barcodes and the features of a matrix may be. GEO gives all three a prefix."""
    match = _TENX_MATRIX.fullmatch(matrix.path.rpartition("/")[2])
    if not match:
        return [], []
    barcodes, features, genes = (
        [matrix.parent / f"{match['prefix']}{stem}.tsv{suffix}" for suffix in (".gz", "")]
        for stem in ("barcodes", "features", "genes")
    )
    return barcodes, features + genes
