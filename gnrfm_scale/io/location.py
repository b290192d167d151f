"""A local path or an fsspec URL, with the options that open it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from gnrfm_scale.errors import InputError


def redact(text: str) -> str:
    """Remove the user, password and query string from every URL in the text."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(://[^\s?]*)\?\w+=[^\s'\"]*", r"\1", text)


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

    def exists(self) -> bool:
        return bool(self.fs.exists(self.path))

    def zarr_store(self, read_only: bool = False) -> Store:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        self._resolve()
        return FsspecStore.from_url(self.url, dict(self.options), read_only=read_only)
