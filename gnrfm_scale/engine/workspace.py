"""A job's scratch folder, and the record that lets it resume."""

import json
import os
import shutil
import uuid
from contextlib import suppress
from typing import Any

import xxhash

from gnrfm_scale.engine.scratch import FolderScratch
from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.faults import storage_faults, writing
from gnrfm_scale.io.location import Location
from gnrfm_scale.sizes import human

CHECKPOINT_FORMAT = 1
_MARKER = "gnrfm-scale-scratch"
_MANIFEST = "checkpoint.json"


class Workspace:
    """Nothing is created until it is needed, and only a folder with our marker is deleted."""

    def __init__(self, folder: Location) -> None:
        self.folder = folder
        members = folder.members()
        if members and _MARKER not in members:
            raise InputError(
                f"{folder} is in the way and is not our scratch folder. Move it, or put scratch "
                "elsewhere with --scratch."
            )

    @classmethod
    def for_output(cls, output: Location, scratch: Location | None) -> "Workspace":
        """The same output and scratch always give the same folder, so that a restart finds it."""
        if scratch is None:
            return cls(output.with_suffix(".scratch"))
        return cls(scratch / f"gnrfm-{xxhash.xxh3_64_hexdigest(str(output).encode())}")

    @classmethod
    def temporary(cls, parent: Location) -> "Workspace":
        return cls(parent / f"gnrfm-{uuid.uuid4().hex[:16]}")

    def subfolder(self, name: str) -> Location:
        self.folder.make_folder()
        marker = self.folder / _MARKER
        with writing(marker):
            marker.fs.pipe_file(marker.path, b"")
        (self.folder / name).make_folder()
        return self.folder / name

    def records(self, name: str) -> FolderScratch:
        return FolderScratch(self.subfolder(name))

    def has_manifest(self) -> bool:
        return _MANIFEST in self.folder.members()

    def read_manifest(self) -> dict[str, Any] | None:
        """What `write_manifest` last wrote, or None if there is nothing to resume."""
        place = self.folder / _MANIFEST
        with storage_faults(f"read {place}"):
            try:
                manifest = json.loads(place.fs.cat_file(place.path))
                is_newer = manifest["format"] > CHECKPOINT_FORMAT
            except FileNotFoundError:
                return None
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{place} is damaged. Start again with --overwrite and without --resume."
                ) from None
        if is_newer:
            raise InputError(f"{place} is from a newer gnrfm-scale. Upgrade to resume it.")
        return manifest

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        text = json.dumps({"format": CHECKPOINT_FORMAT, **manifest}, indent=1)
        (self.folder / _MANIFEST).write_whole([text.encode()])

    def remove(self) -> None:
        """The manifest goes first and the marker last, so a kill in between does no harm."""
        members = self.folder.members()
        for name in sorted(members, key=lambda name: (name != _MANIFEST, name == _MARKER)):
            (self.folder / name).remove()
        if self.folder.is_local:
            with suppress(OSError):  # it may be a link or a mount point
                os.rmdir(self.folder.path)


def check_disk(needs: list[tuple[str, Location, int]]) -> None:
    """Refuse if a local disk lacks room for the (role, folder, bytes) that it is to hold."""
    by_disk: dict[int, tuple[list[str], str, int]] = {}
    for role, folder, size in needs:
        if not folder.is_local:
            continue
        # A resumed job already holds part of what it needs.
        with storage_faults(f"measure {folder}"):
            size = max(0, size - folder.fs.du(folder.path)) if folder.exists() else size
        path = folder.path
        while not os.path.exists(path):
            path = os.path.dirname(path)
        disk = os.stat(path).st_dev
        roles, _, total = by_disk.get(disk, ([], path, 0))
        by_disk[disk] = ([*roles, f"{role} {folder}"], path, total + size)
    for roles, path, total in by_disk.values():
        free = shutil.disk_usage(path).free
        if total > free:
            raise ResourceError(
                f"The job needs {human(total)} of disk for {' and '.join(roles)}, but only "
                f"{human(free)} is free. Free some space, or use --scratch or --fit-samples."
            )
