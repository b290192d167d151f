"""What GDAL keeps about an image in files beside it."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from xml.etree import ElementTree

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.bands import Band


def beside(file: Location, suffix: str) -> Location | None:
    return next(file.beside(file.name + end for end in (suffix, suffix.upper())), None)


class AuxXml:
    """The contents of FILE.aux.xml, which are empty if there is no such file."""

    def __init__(self, file: Location | None) -> None:
        self.file = file
        self.root = ElementTree.Element("PAMDataset")
        try:
            if file:
                self.root = ElementTree.fromstring(file.fs.cat_file(file.path))
            elements = self.root.iterfind("PAMRasterBand")
            self.elements = {int(element.get("band", 0)) - 1: element for element in elements}
            self.bands = {i: self._band(element) for i, element in self.elements.items()}
        except (ElementTree.ParseError, ValueError, struct.error) as error:
            raise InputError(f"Cannot read {file}, which describes the image: {error}.") from None

    @classmethod
    def of(cls, image: Location) -> "AuxXml":
        return cls(beside(image, ".aux.xml"))

    def _band(self, element: ElementTree.Element) -> Band:
        band = Band.parse(self.file, *map(element.findtext, ("NoDataValue", "Scale", "Offset")))
        # The text has only 15 digits.
        if (exact := element.find("NoDataValue[@le_hex_equiv]")) is None:
            return band
        (value,) = struct.unpack("<d", bytes.fromhex(exact.attrib["le_hex_equiv"]))
        return replace(band, no_data=value)

    @property
    def names(self) -> tuple[str, ...]:
        names = tuple(self.elements[i].findtext("Description", "") for i in sorted(self.elements))
        return names if all(names) else ()

    def over(self, own: Sequence[Band]) -> list[Band]:
        """The image's own bands, overridden as in GDAL. A scale and an offset go as a pair."""
        # Entries for more bands than there are do no harm if all entries agree.
        if max(self.bands, default=0) >= len(own) and len(set(map(repr, self.bands.values()))) > 1:
            raise InputError(
                f"{self.file} describes band {max(self.bands) + 1}, but the image has only "
                f"{len(own)}. If it belongs to another image, remove it."
            )
        bands = []
        for i, band in enumerate(own):
            noted = self.bands.get(i, Band())
            no_data = band.no_data if noted.no_data is None else noted.no_data
            bands.append(replace(noted if noted.is_scaled else band, no_data=no_data))
        return bands
