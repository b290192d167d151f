"""Writes a result's labels in the shape of the grid that its samples came from."""

import logging
import math
import os
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np

from gnrfm_scale.errors import InputError, require
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.export import check_free, write_npy
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.georeference import GEOTIFF_TAGS, Georeference
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.pieces import divided

logger = logging.getLogger("gnrfm_scale")

_GDAL_NODATA = 42113
_SUFFIXES = (".npy", ".png", ".tif", ".tiff")
_BATCH = 2**18


def is_map(target: Location) -> bool:
    return str(target).lower().endswith(_SUFFIXES)


def export_map(
    labels: Any,
    described: Mapping[str, Any],
    colours: Sequence[str],
    target: Location,
    *,
    overwrite: bool,
) -> None:
    """Write the labels as int32, or to a PNG in `colours` with −1 transparent.

    The file appears whole or not at all. `described` is what the result says of its input.
    """
    grid = described.get("grid_shape")
    georeference = described.get("georeference")
    suffix = os.path.splitext(str(target))[1].lower()
    shape = tuple(grid or labels.shape)
    if suffix != ".npy" and len(shape) < 2:
        raise InputError(
            "The result's samples are not the pixels of an image. Export a table or a .npy file, "
            f"or cluster an image with {input_option('pixels', True)}."
        )
    if suffix == ".png" and len(shape) > 2:
        raise InputError(f"A PNG cannot hold a grid of shape {shape}. Use .tif or .npy.")
    check_free(target, overwrite)
    size = 4 * math.prod(shape)
    check_disk([("the map", target, size)], "choose another place", in_place=False)
    with target.open_whole() as stream:
        if suffix == ".png":
            _write_png(labels, shape, colours, stream)
        elif suffix == ".npy":
            write_npy(_batches(labels, _BATCH), "<i4", shape, stream)
        else:
            _write_tiff(labels, shape, georeference["tags"] if georeference else {}, stream)
    _report_place(georeference, is_tiff=suffix in (".tif", ".tiff"))


def _report_place(georeference: Georeference | None, is_tiff: bool) -> None:
    if georeference is None:
        if is_tiff:
            logger.info("The result records no place on the earth, so the map has none.")
    elif "lacks" in georeference:
        logger.warning("The map lacks %s.", georeference["lacks"])
    elif not is_tiff:
        logger.warning("The map lacks the input's place on the earth. A .tif file keeps it.")


def _batches(labels: Any, size: int) -> Iterator[np.ndarray]:
    for rows in divided(slice(0, labels.shape[0]), size):
        with reading("the result's labels"):
            batch = np.asarray(labels[rows], "<i4")
        yield batch


def _write_tiff(
    labels: Any, shape: tuple[int, ...], tags: Mapping[str, Any], stream: IO[bytes]
) -> None:
    """The TIFF is built in a local file, since tifffile seeks and a remote stream cannot."""
    tifffile = require("tifffile", "tiff", "Writing a TIFF file")
    layout: dict[str, Any] = {"dtype": "<i4", "byteorder": "<", "photometric": "minisblack"}
    layout["bigtiff"] = 4 * math.prod(shape) > 2**32 - 2**25
    layout["extratags"] = [(_GDAL_NODATA, "s", 0, "-1")]
    for name, value in tags.items():
        # Other keys point into the text by position, so each character has to stay one byte.
        stored = value.encode("latin-1") if isinstance(value, str) else value
        layout["extratags"].append((*GEOTIFF_TAGS[name], len(stored), stored))
    with tempfile.TemporaryFile() as file:  # It has no name, so a kill leaves nothing.
        handle = tifffile.FileHandle(file, name="map.tif")
        offset, _ = tifffile.imwrite(handle, shape=shape, **layout, returnoffset=True)
        file.seek(offset)
        file.writelines(batch.tobytes() for batch in _batches(labels, _BATCH))
        file.seek(0)
        shutil.copyfileobj(file, stream)


def _write_png(
    labels: Any, shape: tuple[int, ...], colours: Sequence[str], stream: IO[bytes]
) -> None:
    """The PNG is encoded here a few rows at a time, which imaging libraries cannot do."""

    def chunk(kind: bytes, data: bytes) -> None:
        checksum = struct.pack(">I", zlib.crc32(kind + data))
        stream.write(struct.pack(">I", len(data)) + kind + data + checksum)

    height, width = shape
    packer = zlib.compressobj()
    table = b"".join(bytes.fromhex(colour[1:] + "ff") for colour in colours) + bytes(4)
    palette = np.frombuffer(table, np.uint8).reshape(-1, 4)
    stream.write(b"\x89PNG\r\n\x1a\n")
    chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0))  # 8-bit RGBA
    for batch in _batches(labels, width * max(1, _BATCH // width)):
        rows = np.pad(palette[batch].reshape(-1, 4 * width), [(0, 0), (1, 0)])  # 0: no filter
        if data := packer.compress(rows.tobytes()):
            chunk(b"IDAT", data)
    chunk(b"IDAT", packer.flush())
    chunk(b"IEND", b"")
