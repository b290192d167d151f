"""A local path or an fsspec URL, with the options that open it."""

import errno
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from gnrfm_scale.errors import InputError, TransientError

_STORAGE_LIBRARIES = {"aiobotocore", "aiohttp", "azure", "botocore", "fsspec", "gcsfs", "google"}
_WRONG_PLACE = (PermissionError, NotADirectoryError, IsADirectoryError, FileExistsError)


def redact(text: str) -> str:
    """Remove the user, password and query string from every URL in the text."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(://[^\s?]*)\?\w+=[^\s'\"]*", r"\1", text)


@contextmanager
def storage_faults(action: str) -> Iterator[None]:
    """Turn a storage failure into a message that names the action and the place."""
    try:
        yield
    except Exception as error:
        # Object-store clients raise their own types for a refused login or a dead endpoint.
        library = type(error).__module__.partition(".")[0]
        if not isinstance(error, OSError) and library not in _STORAGE_LIBRARIES:
            raise
        cause = redact(getattr(error, "strerror", None) or str(error)).rstrip(".")
        message = f"Cannot {action}: {cause}."
        if isinstance(error, _WRONG_PLACE) or "Credentials" in type(error).__name__:
            raise InputError(f"{message} Check the path and your access to it.") from None
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Check the storage"
        raise TransientError(
            f"{message} {remedy}, then run again; --resume keeps finished work."
        ) from None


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
        base, mark, query = (self.url, "", "") if self.is_local else self.url.partition("?")
        return Location(f"{base}/{name}{mark}{query}", self.options)

    def with_suffix(self, suffix: str) -> "Location":
        """The sibling whose name is this one's plus the suffix."""
        return Location(self.url + suffix, self.options)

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

    def _resolve(self) -> tuple[Any, str]:
        if self.is_local:
            return LocalFileSystem(), self.url
        try:
            # Other processes write here too, so a cached listing would be stale.
            return fsspec.core.url_to_fs(self.url, **{"use_listings_cache": False, **self.options})
        except (ImportError, ValueError) as error:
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

    def remove(self) -> None:
        """Delete this file or folder, if it exists."""
        with storage_faults(f"remove {self}"), suppress(FileNotFoundError):
            self.fs.rm(self.path, recursive=True)

    def zarr_store(self, read_only: bool = False) -> Store:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        self._resolve()
        return FsspecStore.from_url(self.url, dict(self.options), read_only=read_only)


def _canonical(place: str) -> list[str]:
    return (place if "://" in place else os.path.realpath(place)).rstrip("/").split("/")
