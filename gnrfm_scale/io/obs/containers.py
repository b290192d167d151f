"""Gets new columns into an .h5ad file or a zarr store so that it is whole at every moment."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import zarr

from gnrfm_scale.errors import InputError, TransientError, require
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.faults import reading, writing
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.obs.columns import COLUMN_ORDER, Addition, listed_columns


def add_to_h5ad(addition: Addition) -> None:
    """HDF5 cannot be changed safely in place, so a copy is changed and takes the file's place."""
    h5py = require("h5py", "hdf5", "Writing to .h5ad")
    target = addition.target
    if not h5py.is_hdf5(target.path):
        raise InputError(f"{target} is not an AnnData file.")
    if not os.access(target.path, os.W_OK):
        raise InputError(f"Cannot write {target}, which is read-only.")
    before = os.stat(target.path)
    with reading(target), h5py.File(target.path, "r") as root:
        obs = addition.obs_of(root)
        if obs.file != root:
            raise InputError(f"The obs of {target} is a link to {obs.file.filename}. Give that.")
        listed = listed_columns(obs)
        addition.check_names(obs, listed)
        positions = addition.positions_in_result(obs)
    target.remove_drafts()
    needs = [("a copy of", target, before.st_size + addition.n_bytes)]
    check_disk(needs, "export a table", in_place=False)
    with writing(target), target.drafted() as draft:
        os.close(os.open(draft.path, os.O_CREAT | os.O_EXCL, 0o600))  # the data may be private
        shutil.copyfile(target.path, draft.path)
        with h5py.File(draft.path, "r+") as root:
            obs = root["obs"]
            for name in addition.columns.keys() & obs.keys():
                del obs[name]
            addition.write(obs, positions)
            obs.attrs.create(COLUMN_ORDER, addition.order_after(listed), dtype=h5py.string_dtype())
        with open(draft.path, "r+b") as file:
            os.fsync(file.fileno())  # a power cut must not cost the only copy
        _copy_access(target, draft, before)
        if _version_of(os.stat(target.path)) != _version_of(before):
            raise TransientError(f"Another program changed {target} meanwhile. Run again.")


def _copy_access(original: Location, copy: Location, status: os.stat_result) -> None:
    for owner in (status.st_uid, -1):
        with suppress(OSError, AttributeError):
            os.chown(copy.path, owner, status.st_gid)
    shutil.copystat(original.path, copy.path)
    os.utime(copy.path)


def _version_of(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def add_to_zarr(addition: Addition) -> None:
    """anndata reads only the columns that are listed, so each is listed only while it is whole."""
    target = addition.target
    store = addition.target.zarr_store()
    with reading(target):
        seen = zarr.open_group(store, mode="r")
        zarr_format = seen.metadata.zarr_format
        root = zarr.open_group(store, mode="r+", zarr_format=zarr_format, use_consolidated=False)
        obs = addition.obs_of(root)
        addition.check_names(obs, listed_columns(addition.obs_of(seen)))
        positions = addition.positions_in_result(obs)
        summaries = list(_consolidated(target, zarr_format))

    def publish(names: list[str]) -> None:
        obs.attrs[COLUMN_ORDER] = names
        for summary in summaries:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that it is not in the standard
                zarr.consolidate_metadata(summary.zarr_store(), zarr_format=zarr_format)

    target.remove_drafts()
    check_disk([("new columns in", target, addition.n_bytes)], "export a table", in_place=False)
    listed = listed_columns(obs)
    draft = target.new_draft()
    try:
        with writing(target):
            addition.write(
                zarr.create_group(draft.zarr_store(), zarr_format=zarr_format), positions
            )
            if addition.columns.keys() & {*listed, *listed_columns(seen["obs"])}:
                publish([name for name in listed if name not in addition.columns])
            for name in addition.columns:
                (target / "obs" / name).remove()
                (draft / name).move_folder(target / "obs" / name)
            publish(addition.order_after(listed))
    finally:
        draft.remove()


def _consolidated(group: Location, zarr_format: Any) -> Iterator[Location]:
    """This group and those above it, if they keep a copy of its metadata that readers trust."""
    while group.holds("zarr.json" if zarr_format == 3 else ".zgroup"):
        opened = zarr.open_group(group.zarr_store(read_only=True), mode="r")
        if opened.metadata.consolidated_metadata is not None:
            if group.is_local and not os.access(group.path, os.W_OK):
                raise InputError(f"Cannot update the consolidated metadata of {group}.")
            yield group
        if group.is_bucket or group == (group := group.parent):
            return
