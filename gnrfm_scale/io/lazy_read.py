"""`gnrfm_scale.read`: any input as a dask array."""

import os
import tempfile
import uuid
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from weakref import finalize

import dask.array as da
import numpy as np

from gnrfm_scale.errors import DataWarning, GNRFMError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers import open_source
from gnrfm_scale.parameters import BLOCK_SIZE
from gnrfm_scale.sizes import parse_size

_CHUNK_BYTES = 32 * 2**20

#: Copies that were sent to other processes are kept, since we cannot know when those finish.
_SENT: list["Copies"] = []


def read(
    data: Any,
    *,
    block_size: int | None = None,
    memory_limit: str | int | None = None,
    scratch: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **input_options: Any,
) -> da.Array:
    """Any input as the lazy n_samples × n_features array that the solver sees.

    Each chunk holds whole samples. Missing values are NaN.

    Parameters
    ----------
    data : path, URL, glob, array or table
        As for `fit`.
    block_size : int
        Samples per chunk. By default a chunk has about 32 MB.
    memory_limit : str or int
        The limit to keep to while a format with no random access is spooled.
    scratch : path or URL
        Where to spool. Default: the system's temporary folder. A cluster must be able to read it.
    storage_options : dict
        fsspec options for URLs.
    **input_options
        Such as ``key="layers/counts"`` or ``pixels=True``.
    """
    options = ReadOptions.of(input_options, storage_options)
    block_size = BLOCK_SIZE.check("block_size", block_size)
    limit = None if memory_limit is None else parse_size(memory_limit)
    copies = Copies(Location.of(scratch, storage_options) if scratch else None)
    source = open_source(data, options, spool=copies.folder, memory_limit=limit)
    for doubt in source.warnings:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    if block_size is None:
        fitting = max(1, _CHUNK_BYTES // (source.n_features * source.dtype.itemsize))
        # Whole storage chunks, unless they are far larger.
        whole = max(source.grain, fitting - fitting % source.grain)
        block_size = whole if whole <= 4 * fitting else fitting
    n = source.n_samples
    bounds = [(at, min(at + block_size, n)) for at in range(0, n, block_size)]
    return copies.kept_for(source.to_dask(bounds).T)


class Copies:
    """The spool's folder. Each chunk's task refers to it, so it lasts as long as the graph."""

    def __init__(self, scratch: Location | None) -> None:
        self.scratch = scratch or Location.of(tempfile.gettempdir())
        self.name = f"gnrfm-read-{uuid.uuid4().hex}"
        self.is_used = False

    def kept_for(self, rows: da.Array) -> da.Array:
        if not self.is_used:
            return rows
        return rows.map_blocks(self, meta=np.empty((0, 0), rows.dtype), name=self.name)

    def folder(self) -> Location:
        folder = self.scratch / self.name
        self.is_used = True
        finalize(self, _remove, folder, os.getpid())
        if folder.is_local:
            self.scratch.make_folder()
            os.mkdir(folder.path, 0o700 if self.scratch.path == tempfile.gettempdir() else 0o777)
        return folder

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        return chunk

    def __dask_tokenize__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        if self not in _SENT:
            _SENT.append(self)
        return _unchanged, ()


def _unchanged() -> Any:
    return np.asarray


def _remove(folder: Location, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked child
        with suppress(GNRFMError):
            folder.remove()
