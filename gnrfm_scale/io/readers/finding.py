"""The files that a path, a folder or a glob stands for."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.folders import dataset_files, tenx_companions
from gnrfm_scale.io.readers.input_file import is_zarr

_NOT_DATA = re.compile(
    r"[._].*|(readme|licen[sc]e)([-_ .].*)?(?<!\.csv)(?<!\.parquet)|thumbs\.db"
    r"|.*\.(md|crc|names|msk|ovr|tfw|tiff?w|wld|prj|aux\.xml)",
    re.IGNORECASE,
)


def find_files(location: Location) -> list[Location]:
    """The file or store itself, or the parts in natural order: part-2 before part-10."""
    with reading(str(location)):
        fs = location.fs
        path = location.path
        is_web = location.url.startswith(("http://", "https://"))
        if is_zarr(location) or fs.isfile(path):
            return [location]
        if fs.isdir(path):
            if files := dataset_files(location):
                return files
            files = _data_files(list(_folder_files(location, location)))
            kinds = {os.path.splitext(file.path)[1].lower() for file in files}
            if len(kinds) > 1:
                raise InputError(
                    f"{location} holds files of several kinds ({listing(sorted(kinds))}). Give one "
                    f"file, or a pattern in quotes, such as '{location}/*{max(kinds)}'."
                )
        elif re.search(r"[*\[]" if is_web else r"[*?\[]", path):
            files = [_sibling(location, match) for match in fs.glob(path)]
            files = [file for file in files if not file.name.startswith((".", "_"))]
            files = _without_companions(files)
        else:
            # fsspec's tests answer no on any failure, so ask in a way that tells them apart.
            with suppress(FileNotFoundError):
                fs.info(path)
                raise InputError(f"{location} is not a file or folder. Save the data to a file.")
            raise InputError(f"{location} does not exist.")
    if not files:
        raise InputError(f"There are no data files in {location}.")
    return sorted(files, key=_natural_order)


def _data_files(files: list[Location]) -> list[Location]:
    """JSON describes the files beside it, unless it is all that there is."""
    others = [file for file in files if not file.path.lower().endswith(".json")]
    return _without_companions(others or files)


def _without_companions(files: list[Location]) -> list[Location]:
    named = {name.url for file in files for names in tenx_companions(file) for name in names}
    return [file for file in files if file.url not in named]


def _folder_files(root: Location, folder: Location) -> Iterator[Location]:
    for item in root.fs.ls(folder.path, detail=True):
        child = _sibling(root, item["name"])
        if child.name in ("_delta_log", ".hoodie"):
            raise InputError(
                f"{folder} is a Delta Lake or Hudi table, whose files may hold deleted rows. Save "
                "its current version as Parquet."
            )
        if child.path == folder.path or _NOT_DATA.fullmatch(child.name):
            continue
        if item["type"] == "directory" and not is_zarr(child):
            yield from _folder_files(root, child)
        else:
            yield child


def _sibling(location: Location, path: str) -> Location:
    """Another path on the same file system."""
    if location.is_local or "://" in path:
        return Location.of(path, location.options)
    prefix, found, _ = location.url.rpartition(location.path)
    return Location.of(
        prefix + path if found else location.fs.unstrip_protocol(path), location.options
    )


def _natural_order(file: Location) -> list[Any]:
    return [int(run) if i % 2 else run for i, run in enumerate(re.split(r"(\d+)", file.path))]
