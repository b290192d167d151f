"""Whether a local disk has room for what is about to be written."""

import os
import shutil
from collections.abc import Sequence

from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io.faults import storage_faults
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.overlap import lineage
from gnrfm_scale.sizes import human

#: What is to be written in words, where, and its bytes.
Need = tuple[str, Location, int]


def check_disk(
    needs: Sequence[Need], advice: str = "put `scratch` on another disk", in_place: bool = True
) -> None:
    """Refuse if a local disk lacks room for its needs together.

    With `in_place`, what a place holds already is kept or deleted first, so it counts as room.
    """
    by_disk: dict[int, list[Need]] = {}
    for need in needs:
        if need[1].is_local:
            by_disk.setdefault(os.stat(nearest_existing(need[1])).st_dev, []).append(need)
    for shared in by_disk.values():
        free = free_bytes(shared[0][1])
        total = sum(size for _, _, size in shared)
        if total > free and in_place:
            total = sum(max(0, size - size_on_disk(place)) for _, place, size in shared)
        if total > free:
            roles = " and ".join(f"{role} {place}" for role, place, _ in shared)
            raise ResourceError(
                f"The job needs {human(total)} of disk for {roles}, but only {human(free)} is "
                f"free. Free some space, or {advice}."
            )


def free_bytes(place: Location) -> float:
    """The free space, or infinity where it is unknown, as at a URL or on some mounts."""
    if not place.is_local:
        return float("inf")
    with storage_faults(f"measure the disk of {place}"):
        usage = shutil.disk_usage(nearest_existing(place))
    return usage.free if usage.total or usage.free else float("inf")


def size_on_disk(place: Location) -> int:
    with storage_faults(f"measure {place}"):
        return place.fs.du(place.path) if place.exists() else 0


def nearest_existing(place: Location) -> str:
    """The local place itself, or the closest folder above it that exists."""
    with storage_faults(f"reach {place}"):
        for path in lineage(place.path):
            if os.path.exists(path):
                return path
        raise FileNotFoundError(f"there is no drive or share {path}")
