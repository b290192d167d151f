"""A local path or an fsspec URL, with the options that open it."""

import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from glob import has_magic
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import redact, storage_faults, writing


@dataclass(frozen=True)
class Location:
    """Picklable, so tasks can carry it. Its text form never shows credentials."""

    url: str = field(repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, where: str | os.PathLike[str], options: Mapping[str, Any] | None = None
    ) -> "Location":
        """Local paths become absolute, since workers have their own working folder."""
        url = os.fspath(where).removeprefix("file://")
        if "://" not in url:
            return cls(os.path.abspath(os.path.expanduser(url)))
        return cls(url.rstrip("/"), dict(options or {}))

    def __str__(self) -> str:
        return redact(self.url)

    def __truediv__(self, name: str) -> "Location":
        return self.with_suffix(f"/{name}")

    def with_suffix(self, suffix: str) -> "Location":
        """The sibling whose name is this one's plus the suffix."""
        base, mark, query = (self.url, "", "") if self.is_local else self.url.partition("?")
        return Location(f"{base}{suffix}{mark}{query}", self.options)

    @property
    def parent(self) -> "Location":
        return Location(self.url.rpartition("/")[0] or "/", self.options)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        return self._resolve()[0]

    @property
    def path(self) -> str:
        """The path as `fs` spells it."""
        return self._resolve()[1]

    @property
    def _live_options(self) -> dict[str, Any]:
        # Other processes write here too, so a cached listing would be stale.
        return {"use_listings_cache": False, **self.options}

    def _resolve(self) -> tuple[Any, str]:
        if self.is_local:
            return LocalFileSystem(), self.url
        try:
            return fsspec.core.url_to_fs(self.url, **self._live_options)
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(f"Cannot open {self}: {redact(str(error))}") from None

    def overlaps(self, name: str) -> bool:
        """Whether one lies in the other. `name` is a path or a glob, perhaps after "KEY in "."""
        words, ours = name.split(" in "), _canonical(str(self))
        for place in (" in ".join(words[i:]) for i in range(len(words))):
            if os.path.isabs(place) or "://" in place:
                parts = zip(ours, _canonical(place), strict=False)
                if all(part == other or fnmatchcase(part, other) for part, other in parts):
                    return True
        return False

    def exists(self) -> bool:
        with storage_faults(f"reach {self}"):
            return bool(self.fs.exists(self.path))

    def members(self) -> list[str]:
        """The names in this folder; none if it does not exist."""
        with storage_faults(f"list {self}"):
            try:
                paths = self.fs.ls(self.path, detail=False)
            except FileNotFoundError:
                return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def make_folder(self) -> None:
        """Object stores have no folders, and a bucket is not ours to create."""
        if self.is_local:
            with storage_faults(f"create {self}"):
                os.makedirs(self.path, exist_ok=True)

    def write_whole(self, parts: list[Any], spent: "Location | None" = None) -> None:
        """Write buffers as one file that readers see whole or not at all; delete a spent one."""
        with writing(self):
            if not self.is_local:
                self.fs.pipe_file(self.path, b"".join(parts))
                if spent:
                    with suppress(FileNotFoundError):
                        spent.fs.rm_file(spent.path)
                return
            draft = f"{self.path}.{uuid.uuid4().hex[:8]}.draft"
            try:
                if spent:
                    # Writing over pages that the system already holds is three times as fast.
                    with suppress(FileNotFoundError):
                        os.rename(spent.path, draft)
                with open(draft, "r+b" if os.path.exists(draft) else "wb") as file:
                    file.writelines(parts)
                    file.truncate()
                os.replace(draft, self.path)
            except BaseException:
                with suppress(OSError):
                    os.remove(draft)
                raise

    def remove(self) -> None:
        """Delete this file or folder, if it exists."""
        with storage_faults(f"remove {self}"), suppress(FileNotFoundError):
            if self.is_local or not has_magic(self.path):
                self.fs.rm(self.path, recursive=True)
                return
            # `rm` would take the name for a pattern, and delete whatever else matches it.
            for path in self.fs.find(self.path):
                self.fs.rm_file(path)

    def zarr_store(self, read_only: bool = False) -> Store:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        self._resolve()
        return FsspecStore.from_url(self.url, self._live_options, read_only=read_only)


def _canonical(place: str) -> list[str]:
    return (place if "://" in place else os.path.realpath(place)).rstrip("/").split("/")
