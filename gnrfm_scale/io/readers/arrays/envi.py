"""ENVI: a raw cube or spectral library, and beside it a header, which Spectral Python reads."""

import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError, require
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.bands import Band, Bands
from gnrfm_scale.io.readers.arrays.catalog import Catalog, Entry, Grid
from gnrfm_scale.io.readers.arrays.gdal import AuxXml
from gnrfm_scale.io.readers.arrays.georeferencing import envi_georeference
from gnrfm_scale.io.readers.arrays.layout import Axes
from gnrfm_scale.io.readers.arrays.raw import RawArray, check_length

_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".sli", ".bin", ".hyspex")
_ORDERS = {"bsq": ("band", "y", "x"), "bil": ("y", "band", "x"), "bip": ("y", "x", "band")}
_MAX_HEADER_BYTES = 2**26


def envi_files(file: Location, start: bytes) -> tuple[Location, Location] | None:
    """The header and the data, given either of them. None if the file is neither."""
    stem, suffix = os.path.splitext(file.name)
    if suffix.lower() == ".hdr" and _is_header(start):
        names = (stem + case(end) for case in (str, str.upper) for end in _DATA_SUFFIXES)
        found = _distinct(filter(_is_file, file.beside(names)))
        if len(found) != 1:
            listed = ", ".join(data.name for data in found)
            which = f"any of {listed}" if found else "a file that is not beside it"
            raise InputError(f"{file} is the ENVI header of {which}. Give the data file.")
        return file, found[0]
    if suffix.lower() in _DATA_SUFFIXES or file.with_suffix(".hdr").is_visible():
        names = (base + end for base in (file.name, stem) for end in (".hdr", ".HDR"))
        for header in file.beside(names):
            if _is_header(_read(header)):
                return header, file
    return None


def _distinct(files: Iterable[Location]) -> list[Location]:
    """Windows and macOS find one file under both x.img and x.IMG."""
    kept: list[Location] = []
    for file in files:
        alike = (other for other in kept if other.name.lower() == file.name.lower())
        if not (file.is_local and any(os.path.samefile(file.path, it.path) for it in alike)):
            kept.append(file)
    return kept


def _is_file(file: Location) -> bool:
    return bool(file.fs.isfile(file.path))


def _read(header: Location) -> bytes:
    with header.fs.open(header.path, "rb") as stream:
        return stream.read(_MAX_HEADER_BYTES)


def _text(header: bytes) -> str:
    if header.startswith((b"\xff\xfe", b"\xfe\xff")):
        return header.decode("utf-16", errors="replace")
    try:
        return header.decode("utf-8-sig")
    except UnicodeDecodeError:
        return header.decode("cp1252", errors="replace")


def _is_header(start: bytes) -> bool:
    return _text(start).lstrip().startswith("ENVI")


def _fields(envi: Any, header: Location) -> dict[str, Any]:
    # The library reads only local files, in the locale's encoding.
    kept = filter(None, map(str.strip, _text(_read(header)).splitlines()))
    # After a comment behind a closing brace, it would skip every field up to the next brace.
    lines = (re.sub(r"(?<=\})\s*[;#].*", "", line) for line in kept)
    with TemporaryDirectory(prefix="gnrfm-header-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of names in upper case
        with open(path := os.path.join(folder, "header"), "w", errors="replace") as copy:
            copy.write("\n".join(lines))
        return {" ".join(key.split()): value for key, value in envi.read_envi_header(path).items()}


def envi_catalog(header: Location, data: Location) -> Catalog:
    envi = require("spectral.io.envi", "envi", f"Reading {header}")
    fields = _fields(envi, header)
    if str(fields.get("data type")) == "1":
        fields.setdefault("byte order", "0")
    try:
        envi.check_compatibility(fields)
    except envi.EnviException as error:
        raise InputError(f"Cannot read {header}: {error}") from None
    order = _ORDERS.get(str(fields["interleave"]).lower())
    for field, is_known in {
        "interleave": order,
        "byte order": fields["byte order"] in ("0", "1"),
        "data type": str(fields["data type"]) in envi.envi_to_dtype,
        "file compression": fields.get("file compression", "0") == "0",
    }.items():
        if not is_known:
            raise InputError(f"{header} says {field} = {fields[field]}, which cannot be read.")
    cube = envi.gen_params(fields)
    sizes = {"y": cube.nrows, "x": cube.ncols, "band": cube.nbands}
    bands = tuple(fields.get("band names") or fields.get("wavelength") or ()) or None
    aux = AuxXml.of(data)
    grid = None
    band_axis = None
    names: tuple[tuple[str, ...] | None, ...]
    if "spectral library" in str(fields.get("file type")).lower():
        shape = (cube.nrows, cube.ncols)
        axes = Axes(("spectrum", "band"), samples=(0,))
        names = (tuple(fields.get("spectra names", ())), tuple(fields.get("wavelength", ())))
    else:
        assert order
        shape = tuple(sizes[axis] for axis in order)
        axes = Axes(order, is_image=True)
        names = tuple(bands if axis == "band" else None for axis in order)
        axes = replace(axes, samples=tuple(i for i, axis in enumerate(order) if axis != "band"))
        grid = Grid(axes.samples, envi_georeference(fields, header, data, aux))
        band_axis = order.index("band")
    raw = RawArray(data, shape, np.dtype(cube.dtype), str(data), cube.offset)
    size = data.fs.size(data.path)
    expected = cube.offset + np.prod(shape).item() * raw.dtype.itemsize
    check_length(data, size, expected)
    doubts = []
    if size > expected:
        doubts.append(f"{data} has {size:,} bytes, but its header describes only {expected:,}.")
    if n_bad := sum(float(flag) == 0 for flag in fields.get("bbl", ()) if flag):
        doubts.append(
            f"{header} marks {n_bad:,} bands as bad, and they are read with the rest. To leave "
            "them out, select the others from gnrfm_scale.read."
        )
    coding = Bands(aux.over(_bands(fields, cube.nbands, header, doubts)), band_axis)
    entry = replace(Entry.of(coding.masked(raw)), axis_keys=names, axes=axes, grid=grid)
    scaled = coding.scaled if coding.are_scaled else None
    return {"": replace(entry, scaled=scaled, warnings=tuple(doubts))}


def _bands(fields: dict[str, Any], n_bands: int, header: Location, doubts: list[str]) -> list[Band]:
    columns: list[list[Any]] = []
    for name in ("data ignore value", "data gain values", "data offset values"):
        values = [str(value) for value in np.ravel(fields.get(name, ())) if value]
        if name == "data ignore value" and len(set(values)) == 1:
            values = values[:1] * n_bands
        if values and len(values) != n_bands:
            doubts.append(
                f"Ignored the {name} in {header}, which has {len(values):,} for {n_bands:,} bands."
            )
        columns.append(values if len(values) == n_bands else [None] * n_bands)
    return [Band.parse(header, *texts) for texts in zip(*columns, strict=True)]
