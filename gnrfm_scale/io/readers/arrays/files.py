"""Tells the files of vectors, tensors and images from each other."""

import os
from typing import IO

from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import Catalog
from gnrfm_scale.io.readers.arrays.envi import envi_catalog
from gnrfm_scale.io.readers.arrays.tensors import is_safetensors, safetensors_catalog
from gnrfm_scale.io.readers.arrays.tiff import TIFF_MARKS, tiff_catalog
from gnrfm_scale.io.readers.arrays.vectors import VECTOR_SUFFIXES, vectors_catalog
from gnrfm_scale.io.readers.spool import Spool

_OWN_MARKS = (b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF", b"MATLAB", b"PAR1", b"ARROW1")


def binary_catalog(file: Location, stream: IO[bytes], start: bytes, spool: Spool) -> Catalog | None:
    """Ask this first: raw values may start with any bytes, such as a short mark of a format."""
    suffix = os.path.splitext(str(file))[1].lower()
    if start.startswith(_OWN_MARKS):
        return None
    if suffix in VECTOR_SUFFIXES:
        return vectors_catalog(file, stream, suffix)
    if start.startswith(TIFF_MARKS):
        return tiff_catalog(file, stream, spool)
    if is_safetensors(start):
        return safetensors_catalog(file, stream)
    return envi_catalog(file, start)
