"""A grid's place on the earth, held as the GeoTIFF tags that state it."""

from typing import Any, NotRequired, TypedDict


class Georeference(TypedDict):
    """Results and converted stores keep it as JSON."""

    tags: dict[str, Any]
    #: What the input says of its place and the tags do not, in words that follow "The map lacks".
    lacks: NotRequired[str]


#: The code and the type of each tag.
GEOTIFF_TAGS = {
    "ModelPixelScale": (33550, "d"),
    "ModelTiepoint": (33922, "d"),
    "ModelTransformation": (34264, "d"),
    "GeoKeyDirectory": (34735, "H"),
    "GeoDoubleParams": (34736, "d"),
    "GeoAsciiParams": (34737, "s"),
    "RPCCoefficient": (50844, "d"),
}
