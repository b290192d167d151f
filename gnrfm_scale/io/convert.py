"""Writes any source to a zarr group that is quick to read by ranges of samples."""

import json
import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd

from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.disk import check_disk, free_bytes
from gnrfm_scale.io.faults import writing
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.pinned import ROOT, read_root
from gnrfm_scale.io.readers.arrays.zarr_store import DATA_MARK
from gnrfm_scale.io.readers.categories import CONVERTED_CATEGORIES
from gnrfm_scale.io.readers.texts import CONVERTED_TEXTS, TEXTS_AT_ONCE
from gnrfm_scale.io.readers.weights import CONVERTED_WEIGHTS
from gnrfm_scale.io.source import Source
from gnrfm_scale.sizes import human

logger = logging.getLogger("gnrfm_scale")

Extras = Callable[[int, int], dict[str, np.ndarray]]

_CHUNK_BYTES = 4 * 2**20
_MAX_CHUNK_SAMPLES = 2**16
# A chunk is a file in a folder of its own, and each takes a block of the disk.
_BYTES_PER_CHUNK = 2 * 4096
_TRIAL_CHUNKS = 8


def write_zarr(
    source: Source,
    target: Location,
    *,
    overwrite: bool,
    memory_limit: int | None = None,
    extras: Extras | None = None,
    compress: bool = True,
) -> zarr.Group:
    """Write `X` with samples in rows, and any ids, side columns and feature names.

    `extras(start, stop)` gives further vectors, by name, for the samples start..stop.
    """
    check_convert_target(target, overwrite, source.name)
    chunk, block = _plan(source, memory_limit)
    _check_room(source, target, chunk, compress)
    with writing(target):
        group = _start_group(target)
        X = _create(
            group, "X", (source.n_samples, source.n_features), chunk, source.dtype, compress
        )
        # Until its metadata returns, no program can mistake unwritten chunks for zeros.
        (target / "X" / ROOT).remove()
        vectors: dict[str, zarr.Array] = {}
        for start in range(0, source.n_samples, block):
            stop = min(start + block, source.n_samples)
            rows = source.read(start, stop)
            for at in range(0, stop - start, chunk):
                X[start + at : min(start + at + chunk, stop)] = rows[at : at + chunk]
            del rows
            side = dict(extras(start, stop)) if extras else {}
            if source.has_ids:
                side["ids"] = source.read_ids(start, stop)
            if source.has_weights:
                side[CONVERTED_WEIGHTS] = source.read_weights(start, stop)
            for option, found in source.metadata.categories.items():
                cells = np.array(found.values, object)[found.read(start, stop)]
                side[CONVERTED_CATEGORIES[option]] = cells
            for name, values in side.items():
                if name not in vectors:
                    vectors[name] = _create(group, name, (source.n_samples,), chunk, values.dtype)
                vectors[name][start:stop] = values
            if 10 * stop // source.n_samples > 10 * start // source.n_samples:
                logger.info(f"Wrote {stop:,} of {source.n_samples:,} samples.")
        if source.has_texts:
            _write_texts(source, group)
        if source.feature_names:
            names = np.array(source.feature_names)
            _create(group, "feature_names", names.shape, len(names), names.dtype)[:] = names
        X.update_attributes({})
        mark = _mark(complete=True) | {"id_type": source.id_type}
        if source.grid_shape:
            mark |= {"grid_shape": list(source.grid_shape), "georeference": source.georeference}
        return group.update_attributes({DATA_MARK: mark})


def _write_texts(source: Source, group: zarr.Group) -> None:
    """Texts get smaller chunks, since a text can take far more room than its sample."""
    chunk = min(4 * TEXTS_AT_ONCE, source.n_samples)
    texts = _create(group, CONVERTED_TEXTS, (source.n_samples,), chunk, np.dtype(object))
    for start in range(0, source.n_samples, chunk):
        texts[start : start + chunk] = source.read_texts(start, start + chunk)


def check_convert_target(target: Location, overwrite: bool, input_name: str) -> None:
    """Refuse a target that overlaps the input, or holds anything but an earlier conversion."""
    if target.overlaps(input_name):
        raise InputError(f"The output {target} overlaps the input. Choose another place.")
    with writing(target):
        if not target.exists() or (target.fs.isdir(target.path) and not target.members()):
            return
        if not _is_ours(target):
            raise InputError(
                f"{target} exists and was not written by convert or generate, so it is never "
                "replaced. Choose another place."
            )
    if not overwrite:
        raise InputError(f"{target} exists. Give `overwrite=True` to replace it.")


def _is_ours(target: Location) -> bool:
    try:
        return DATA_MARK in json.loads(read_root(target) or b"")["attributes"]
    except (ValueError, KeyError, TypeError):
        return False


def _mark(complete: bool) -> dict[str, Any]:
    return {"format_version": 1, "complete": complete}


def _start_group(target: Location) -> zarr.Group:
    """A group with no arrays, marked as unfinished before anything is deleted from it."""
    attributes = {DATA_MARK: _mark(complete=False)}
    if not _is_ours(target):
        return zarr.create_group(target.zarr_store(), attributes=attributes, zarr_format=3)
    group = zarr.open_group(target.zarr_store(), mode="r+").update_attributes(attributes)
    # An unfinished X has no metadata, which zarr would warn of when it lists the rest.
    _delete_array(target / "X")
    for name in list(group.array_keys()):
        _delete_array(target / name)
    return group


def _delete_array(array: Location) -> None:
    (array / ROOT).remove()
    array.remove()


def _check_room(source: Source, target: Location, chunk: int, compress: bool) -> None:
    """If the plain values do not fit, a few chunks tell how well they compress."""
    n_chunks = -(-source.n_samples // chunk)
    size = source.n_samples * source.n_features * source.dtype.itemsize
    if compress and size > free_bytes(target):
        plain = packed = 0
        for index in np.unique(np.linspace(0, n_chunks - 1, _TRIAL_CHUNKS).astype(int)).tolist():
            rows = source.read(index * chunk, min((index + 1) * chunk, source.n_samples))
            plain += rows.nbytes
            packed += len(Zstd().encode(np.ascontiguousarray(rows)))
        size = size * packed // plain
    check_disk([("output", target, size + n_chunks * _BYTES_PER_CHUNK)], "choose another place")


def _plan(source: Source, memory_limit: int | None) -> tuple[int, int]:
    """Samples per chunk, and per read: whole chunks that cover the input's own, if they fit."""
    sample_bytes = source.n_features * source.dtype.itemsize
    fitting = min(max(1, _CHUNK_BYTES // sample_bytes), _MAX_CHUNK_SAMPLES)
    chunk = min(1 << (fitting.bit_length() - 1), source.n_samples)
    # Half of the limit is left to the interpreter and its libraries.
    limit = memory_limit or 2**31
    fixed = source.read_overhead + 3 * chunk * sample_bytes
    n_chunks = (limit // 2 - fixed) // (chunk * sample_bytes)
    if n_chunks < 1:
        needed = 2 * (fixed + chunk * sample_bytes)
        raise ResourceError(
            f"Converting {source.name} needs {human(needed)}, and the memory limit is "
            f"{human(limit)}. Raise `memory_limit`."
        )
    return chunk, chunk * min(n_chunks, max(4, -(-source.grain // chunk)))


def _create(
    group: zarr.Group,
    name: str,
    shape: tuple[int, ...],
    chunk: int,
    dtype: np.dtype,
    compress: bool = True,
) -> zarr.Array:
    stored_type: Any = str if dtype.kind in "OSUT" else dtype
    return group.create_array(
        name,
        shape=shape,
        dtype=stored_type,
        chunks=(chunk, *shape[1:]),
        compressors="auto" if compress else None,
        dimension_names=("feature",)
        if name == "feature_names"
        else ("sample", "feature")[: len(shape)],
        # An absent chunk then always means loss.
        config={"write_empty_chunks": True},
    )
