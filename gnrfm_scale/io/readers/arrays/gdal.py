"""What GDAL keeps about an image in files beside it."""

from xml.etree import ElementTree

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location


def beside(file: Location, suffix: str) -> Location | None:
    return next(file.beside(file.name + end for end in (suffix, suffix.upper())), None)


def band_notes(file: Location, n_bands: int) -> tuple[list[float], tuple[str, ...]]:
    """The no-data value and the names of the bands in FILE.aux.xml. They outrank the file's own."""
    if (notes := beside(file, ".aux.xml")) is None:
        return [], ()
    try:
        bands = ElementTree.fromstring(notes.fs.cat_file(notes.path)).findall("PAMRasterBand")
        bands.sort(key=lambda band: int(band.get("band", 0)))
        texts = (band.findtext("NoDataValue") for band in bands)
        markers = [float(text) for text in texts if text]
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"Cannot read {notes}, which describes {file}: {error}.") from None
    if markers and (len(markers) < n_bands or len(set(map(str, markers))) > 1):
        raise InputError(
            f"{notes} gives the bands of {file} different no-data values, which is not supported. "
            "Give all bands one value, or a mask."
        )
    names = tuple(band.findtext("Description", "") for band in bands)
    return markers[:1], names if all(names) else ()
