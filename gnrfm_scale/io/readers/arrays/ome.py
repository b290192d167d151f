"""OME-Zarr: what an image's group says about the levels of its pyramid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.layout import Axes


def _metadata(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    """Version 0.5 moved it under a key of its own."""
    nested = attributes.get("ome")
    return nested if isinstance(nested, dict) else attributes


def _pyramid(attributes: Mapping[str, Any]) -> dict[str, Any]:
    pyramids = _metadata(attributes).get("multiscales")
    return pyramids[0] if isinstance(pyramids, list) and pyramids else {}


def levels(attributes: Mapping[str, Any]) -> list[str]:
    """The paths of an image's arrays, finest first; none if the group is no image."""
    return [level["path"] for level in _pyramid(attributes).get("datasets", ())]


def as_level(entry: Entry, attributes: Mapping[str, Any], path: str) -> Entry:
    """The entry of the array at `path` in an image's group."""
    names = tuple(
        axis if isinstance(axis, str) else "c" if axis.get("type") == "channel" else axis["name"]
        for axis in _pyramid(attributes).get("axes", "tczyx")
    )
    metadata = _metadata(attributes)
    is_auxiliary = path != levels(attributes)[0] or "image-label" in metadata
    if len(names) != len(entry.shape):
        return replace(entry, is_auxiliary=is_auxiliary)
    labels = [channel.get("label") for channel in metadata.get("omero", {}).get("channels", ())]
    channels = tuple(map(str, labels)) if all(labels) else None
    return replace(
        entry,
        axis_keys=tuple(channels if name == "c" else None for name in names),
        axes=Axes(names, is_image=True),
        is_auxiliary=is_auxiliary,
    )
