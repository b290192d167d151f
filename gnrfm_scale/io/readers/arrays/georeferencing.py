"""Reads a raster's place on the earth, wherever it is kept, into GeoTIFF's tags.

The order of the sources and ENVI's rotation are GDAL's, so that a GIS lays a map of labels
exactly over its scene. A place that cannot be read never stops a job.
"""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gnrfm_scale.io.georeference import GEOTIFF_TAGS, Georeference
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.gdal import AuxXml

_ANCHOR_TAGS = ("ModelPixelScale", "ModelTiepoint", "ModelTransformation")
_MODEL_TYPE = 1024
_RASTER_TYPE = 1025
_GEOGRAPHIC_CRS = 2048
_PROJECTED_CRS = 3072
_CITATION = 3073
_PROJECTED = 1
_GEOGRAPHIC = 2
_USER_DEFINED = 32767
_PIXEL_IS_AREA = 1
#: GDAL reads no more of a citation.
_MAX_CITATION = 2399
_WKT_WITH_CODE = re.compile(
    r'(?P<kind>PROJ|GEOG)CR?S\[.*(AUTHORITY|ID)\["EPSG", ?"?(?P<code>\d+)"?\]\]', re.DOTALL
)
#: ENVI's datums: the EPSG code of each, that before its northern UTM zones, and the last zone.
_DATUMS = {
    "wgs-84": (4326, 32600, 60),
    "north america 1983": (4269, 26900, 23),
    "north america 1927": (4267, 26700, 22),
}


class _GeoTags:
    """The tags found so far. Each file that is read overrides those before it."""

    def __init__(self, tags: Mapping[str, Any]) -> None:
        self.tags = dict(tags)
        self.lacks = list[str]()

    def georeference(self) -> Georeference | None:
        if self.lacks:
            return {"tags": self.tags, "lacks": " and ".join(self.lacks)}
        return {"tags": self.tags} if self.tags else None

    @property
    def is_anchored(self) -> bool:
        return bool(self.tags.keys() & {"ModelTiepoint", "ModelTransformation"})

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError):
            self.lacks.append(f"{what}, which could not be carried over")

    def _keys(self) -> dict[int, list[int]]:
        directory = self.tags.get("GeoKeyDirectory", [])
        return {directory[at]: directory[at + 1 : at + 4] for at in range(4, len(directory), 4)}

    def _set_keys(self, keys: Mapping[int, list[int]]) -> None:
        entries = (number for key in sorted(keys) for number in (key, *keys[key]))
        self.tags["GeoKeyDirectory"] = [1, 1, 0, len(keys), *entries]

    def anchor(self, **anchors: list[float]) -> None:
        """Set the position's tags. They count from the corner of the first pixel."""
        if not all(math.isfinite(value) for values in anchors.values() for value in values):
            raise ValueError
        self.tags = {name: tag for name, tag in self.tags.items() if name not in _ANCHOR_TAGS}
        self.tags |= anchors
        if _RASTER_TYPE in (keys := self._keys()):
            self._set_keys(keys | {_RASTER_TYPE: [0, 1, _PIXEL_IS_AREA]})

    def transform(self, terms: Sequence[float]) -> None:
        """Set the position from six terms in the order of GDAL's geotransform."""
        x, x_by_column, x_by_row, y, y_by_column, y_by_row = terms
        if x_by_row == y_by_column == 0 and y_by_row < 0:
            size = [x_by_column, -y_by_row, 0]
            self.anchor(ModelPixelScale=size, ModelTiepoint=[0, 0, 0, x, y, 0])
        else:
            rows = [x_by_column, x_by_row, 0, x, y_by_column, y_by_row, 0, y]
            self.anchor(ModelTransformation=[*rows, 0, 0, 0, 0, 0, 0, 0, 1])

    def _set_system(self, model: int, key: int, entry: list[int]) -> None:
        raster = self._keys().get(_RASTER_TYPE, [0, 1, _PIXEL_IS_AREA])
        self.tags.pop("GeoDoubleParams", None)
        self.tags.pop("GeoAsciiParams", None)
        self._set_keys({_MODEL_TYPE: [0, 1, model], _RASTER_TYPE: raster, key: entry})

    def system_of_code(self, code: int, is_projected: bool) -> None:
        model, key = (
            (_PROJECTED, _PROJECTED_CRS) if is_projected else (_GEOGRAPHIC, _GEOGRAPHIC_CRS)
        )
        self._set_system(model, key, [0, 1, code])

    def system_of_wkt(self, wkt: str) -> None:
        """A WKT without an EPSG code goes into a citation, where GDAL and ArcGIS look for it."""
        wkt = re.sub(r"\s*\n\s*", "", wkt.strip())
        if (match := _WKT_WITH_CODE.fullmatch(wkt)) and int(match["code"]) < _USER_DEFINED:
            self.system_of_code(int(match["code"]), match["kind"] == "PROJ")
            return
        citation = f"ESRI PE String = {wkt}|".encode().decode("latin-1")
        if not re.fullmatch(r"\w+\[.*\]", wkt) or len(citation) > _MAX_CITATION:
            raise ValueError
        entry = [GEOTIFF_TAGS["GeoAsciiParams"][0], len(citation), 0]
        self._set_system(_USER_DEFINED, _CITATION, entry)
        self.tags["GeoAsciiParams"] = citation


def tiff_georeference(page: Any, file: Location | None, aux: AuxXml) -> Georeference | None:
    """`file` is None for an image that the files beside it do not describe."""
    tags = {name: page.tags.get(code) for name, (code, _) in GEOTIFF_TAGS.items()}
    place = _GeoTags({name: _value(tag) for name, tag in tags.items() if tag and tag.count})
    if file and not place.is_anchored:
        _read_world_file(place, file)
    _read_aux_xml(place, aux)
    return place.georeference()


def _value(tag: Any) -> Any:
    if isinstance(tag.value, str | bytes):
        # Keys point into the text by position, and tifffile would trim and decode it.
        return tag.astuple()[3].rstrip(b"\0").decode("latin-1")
    return np.ravel(tag.value).tolist()


def envi_georeference(
    fields: Mapping[str, Any], header: Location, data: Location, aux: AuxXml
) -> Georeference | None:
    place = _GeoTags({})
    if "map info" in fields:
        _read_map_info(place, fields, header)
        return place.georeference()
    _read_world_file(place, data)
    _read_aux_xml(place, aux)
    if not place.is_anchored:
        others = [name for name in ("geo points", "rpc info") if name in fields]
        place.lacks += [f"the {name} of {header}" for name in others]
    return place.georeference()


def _read_world_file(place: _GeoTags, image: Location) -> None:
    """scene.tif has scene.tfw, scene.tifw or scene.wld, and perhaps scene.prj."""
    stem, suffix = os.path.splitext(image.name)

    def find(*ends: str) -> Location | None:
        cases: list[Callable[[str], str]] = [str.lower, str.upper]
        return next(image.beside(f"{stem}.{case(end)}" for end in ends for case in cases), None)

    if not (world := find(f"{suffix[1:2]}{suffix[-1:]}w", f"{suffix[1:]}w", "wld")):
        return
    with place.reading(f"the position in {world}"):
        terms = map(float, _text(world).replace(",", ".").split()[:6])
        x_by_column, y_by_column, x_by_row, y_by_row, x, y = terms
        # A world file gives the centre of the first pixel.
        x, y = x - (x_by_column + x_by_row) / 2, y - (y_by_column + y_by_row) / 2
        place.transform([x, x_by_column, x_by_row, y, y_by_column, y_by_row])
    if "GeoKeyDirectory" not in place.tags and (system := find("prj")):
        with place.reading(f"the coordinate system in {system}"):
            place.system_of_wkt(_text(system))


def _text(file: Location) -> str:
    return file.fs.cat_file(file.path).decode("utf-8-sig")


def _read_aux_xml(place: _GeoTags, aux: AuxXml) -> None:
    system = aux.root.findtext("SRS")
    points = aux.root.find("GCPList[GCP]")
    with place.reading(f"the position in {aux.file}"):
        if terms := aux.root.findtext("GeoTransform"):
            place.transform([float(term) for term in terms.split(",")])
        elif points is not None:
            ties = [{"Z": "0", **point.attrib} for point in points.iterfind("GCP")]
            rows = ([tie["Pixel"], tie["Line"], "0", tie["X"], tie["Y"], tie["Z"]] for tie in ties)
            place.anchor(ModelTiepoint=[float(value) for row in rows for value in row])
            system = points.get("Projection")
        elif aux.root.find(".//GeodataXform//SourceGCPs") is not None:
            place.lacks.append(f"ArcGIS's control points in {aux.file}")
    if system:
        with place.reading(f"the coordinate system in {aux.file}"):
            place.system_of_wkt(system)


def _read_map_info(place: _GeoTags, fields: Mapping[str, Any], header: Location) -> None:
    """Projection; a pixel, counted from 1; its position; the pixels' size; zone and datum."""
    items = [item.strip().lower() for item in fields["map info"]]
    values = [item for item in items if "=" not in item]
    named = dict(re.split(r"\s*=\s*", item, maxsplit=1) for item in items if "=" in item)
    with place.reading(f"the map info of {header}"):
        column, row, x, y, width, height = map(float, items[1:7])
        degrees = float(named.get("rotation", 0))
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        x, y = x - (column - 1) * width, y + (row - 1) * height
        if abs(degrees) == 180:  # This stands for an image with south at the top.
            place.transform([x, width, 0, y, 0, height])
        else:
            place.transform([x, cos * width, sin * width, y, sin * height, -cos * height])
    with place.reading(f"the coordinate system of {header}"):
        if wkt := fields.get("coordinate system string"):
            # The header's reader cuts it at its commas.
            place.system_of_wkt(wkt if isinstance(wkt, str) else ",".join(wkt))
        elif values[0] != "arbitrary":
            code = _epsg_code(values[0], values[7:], named.get("units"))
            place.system_of_code(code, is_projected=values[0] == "utm")


def _epsg_code(projection: str, details: list[str], units: str | None) -> int:
    geographic, northern, last_zone = _DATUMS[details[-1]]
    if projection == "geographic lat/lon" and units in (None, "degrees"):
        return geographic
    zone, half, datum = details
    if projection == "utm" and units in (None, "meters") and 1 <= int(zone) <= last_zone:
        if half == "north":
            return northern + int(zone)
        if (half, datum) == ("south", "wgs-84"):
            return northern + 100 + int(zone)
    raise LookupError
