"""safetensors. Its library reads the header, and the values are read in place."""

import os
import re
from math import prod
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np

from gnrfm_scale.errors import require
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import Catalog, Entry
from gnrfm_scale.io.readers.arrays.encoded import bfloat16
from gnrfm_scale.io.readers.arrays.raw import RawArray

_TYPES = {"BOOL": "?", "BF16": "<u2", "C64": "<c8", "F16": "<f2", "F32": "<f4", "F64": "<f8"}
_TYPES |= {f"{kind.upper()}{8 * size}": f"<{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8)}
_MAX_HEADER_BYTES = 10**8


def is_safetensors(start: bytes) -> bool:
    """Such a file starts with the length of a JSON object, and then that object."""
    return start[8:9] == b"{" and int.from_bytes(start[:8], "little") <= _MAX_HEADER_BYTES


def safetensors_catalog(file: Location, stream: IO[bytes]) -> Catalog:
    safetensors = require("safetensors", "safetensors", f"Reading {file}")
    offset = 8 + int.from_bytes(stream.read(8), "little")
    with TemporaryDirectory(prefix="gnrfm-header-") as folder:
        path = file.path
        if not file.is_local:
            # The library opens only local files. This one has a hole in place of the values.
            path = os.path.join(folder, "header")
            with open(path, "wb") as stand_in:
                stream.seek(0)
                stand_in.write(stream.read(offset))
                stand_in.truncate(stream.seek(0, os.SEEK_END))
        with safetensors.safe_open(path, framework="numpy") as tensors:
            slices = {key: tensors.get_slice(key) for key in tensors.offset_keys()}
            found = [
                (key, part.get_dtype(), tuple(part.get_shape())) for key, part in slices.items()
            ]
            del slices
    catalog = {}
    # The library has checked that the tensors follow each other with no gap.
    for key, kind, shape in found:
        place = f"{key} in {file}"
        if kind in _TYPES:
            array = RawArray(file, shape, np.dtype(_TYPES[kind]), place, offset)
            catalog[key] = Entry.of(bfloat16(array) if kind == "BF16" else array)
        else:
            catalog[key] = Entry.unreadable(place, f"holds {kind}. Save it as BF16 or a wider type")
        offset += prod(shape) * int(re.findall(r"\d+", kind + " 8")[0]) // 8
    return catalog
