"""A job's scratch folder, and the record that lets it resume."""

import json
import uuid
from contextlib import suppress
from typing import Any

import xxhash

from gnrfm_scale.engine.scratch import FolderScratch
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import storage_faults, writing
from gnrfm_scale.io.location import Location

CHECKPOINT_FORMAT = 3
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
                "elsewhere with `scratch`."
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
                    f"{place} is damaged. Start again with `overwrite=True` and without `resume`."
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
        if self.folder.has_folders:
            with suppress(OSError):  # it may be a link or a mount point
                self.folder.fs.rmdir(self.folder.path)
