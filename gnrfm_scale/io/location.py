"""A local path or an fsspec URL, with the options that open it.

A name is never a pattern here. fsspec's `rm`, `mv`, `cat` and `copy` expand `[`, `*` and `?`, so
everything that deletes, moves or writes goes through this class.
"""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from glob import has_magic
from itertools import groupby
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import LocalStore

from gnrfm_scale.errors import InputError, TransientError
from gnrfm_scale.io.faults import StoredDataError, redact, storage_faults, writing
from gnrfm_scale.io.overlap import overlap
from gnrfm_scale.io.url_store import url_store

# Unlike object stores, these have real folders, and show a file while it is being written.
_FILE_SERVERS = ("sftp://", "ssh://", "ftp://", "smb://", "hdfs://", "webhdfs://")
# Where a name ends before its URL does. Elsewhere, a question mark is part of the name.
_NAME_AND_REST = re.compile(
    r"((?:\w+::)*(?:zip|tar|libarchive)://.*?)(::.+)"
    r"|(.*\bhttps?://[^?]*)(\?.*)"
    r"|(.*)(\?versionId=.*)"
)
_COPIES_AT_ONCE = 32
_DRAFT_SUFFIX = r"\.[0-9a-f]{8}\.draft"


def is_draft(name: str) -> bool:
    """Whether `Location.new_draft` gives such a name."""
    return bool(re.fullmatch(f".+{_DRAFT_SUFFIX}", name))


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
        url = os.fspath(where)
        if url.startswith(("file://", "local://")):
            url = fsspec.core.strip_protocol(url)
        if "://" not in url:
            return cls(os.path.abspath(os.path.expanduser(url)))
        return cls(url.rstrip("/"), dict(options or {}))

    def __str__(self) -> str:
        return redact(self.url)

    def __truediv__(self, name: str) -> "Location":
        return self.with_suffix(f"/{name}")

    def _split(self) -> tuple[str, str]:
        """The URL up to the end of the name, and what follows, such as a query."""
        match = None if self.is_local else _NAME_AND_REST.fullmatch(self.url)
        start, rest = filter(None, match.groups()) if match else (self.url, "")
        return start, rest

    @property
    def name(self) -> str:
        """The last part of the path. A local one may have backslashes."""
        start = self._split()[0]
        return os.path.basename(start) if self.is_local else start.rpartition("/")[2]

    def with_name(self, name: str) -> "Location":
        """The sibling of that name."""
        start, rest = self._split()
        return Location(f"{start.removesuffix(self.name)}{name}{rest}", self.options)

    def with_suffix(self, suffix: str) -> "Location":
        """The sibling whose name is this one's plus the suffix."""
        return self.with_name(self.name + suffix)

    @property
    def parent(self) -> "Location":
        above = os.path.dirname(self.url) if self.is_local else self.url.rpartition("/")[0]
        return Location(above, self.options)

    def resolved(self) -> "Location":
        """Where a symbolic link leads."""
        is_link = self.is_local and os.path.islink(self.url)
        return Location(os.path.realpath(self.url)) if is_link else self

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_bucket(self) -> bool:
        """Whether this is a whole bucket, whose sibling would be another owner's bucket."""
        return not self.has_folders and "/" not in self.path.strip("/")

    @property
    def has_folders(self) -> bool:
        return self.is_local or self.url.startswith(_FILE_SERVERS)

    @property
    def fs(self) -> Any:
        return self._resolve()[0]

    @property
    def path(self) -> str:
        """The path as `fs` spells it."""
        return self._resolve()[1]

    @property
    def live_options(self) -> dict[str, Any]:
        """Other processes write here too, so a cached listing would be stale."""
        return {"use_listings_cache": False, **self.options}

    def _resolve(self) -> tuple[Any, str]:
        if self.is_local:
            return LocalFileSystem(), self.url
        if self.has_folders and re.search(r"://[^/]*/.*[?#]", self.url):
            raise InputError(
                f"Cannot open {self}: fsspec would cut this kind of URL at its ? or #, and reach "
                "another file. Use a name without them."
            )
        with storage_faults(f"reach {self}"):
            try:
                url = self.url
                if url.startswith(("sftp://", "ssh://")):
                    from gnrfm_scale.io.sftp import PROTOCOL

                    url = f"{PROTOCOL}://{url.partition('://')[2]}"
                return fsspec.core.url_to_fs(url, **self.live_options)
            except (ImportError, TypeError, ValueError) as error:
                raise InputError(f"Cannot open {self}: {redact(str(error))}") from None

    def overlaps(self, name: str) -> bool:
        """Whether one lies in the other. `name` is a path or a glob, perhaps after "KEY in "."""
        words = name.split(" in ")
        places = (" in ".join(words[i:]) for i in range(len(words)))
        return any(
            overlap(str(self), place, self._exists_beside)
            for place in places
            if os.path.isabs(place) or "://" in place
        )

    def _exists_beside(self, place: str) -> bool:
        """`place` is on the same server, but has lost its credentials."""
        if self.is_local or "://" not in place:
            return os.path.lexists(place)
        url = "/".join([*self.url.split("/")[:3], *place.split("/")[3:]])
        return Location(url, self.options).exists()

    def exists(self) -> bool:
        with storage_faults(f"reach {self}"):
            return bool(self.fs.exists(self.path))

    def holds(self, name: str) -> bool:
        return (self / name).is_visible()

    def is_visible(self) -> bool:
        """Like `exists`, for buckets that may not be listed and so refuse an absent name."""
        with (
            storage_faults(f"reach {self}"),
            suppress(*(() if self.is_local else [PermissionError])),
        ):
            return bool(self.fs.exists(self.path))
        return False

    def beside(self, names: Iterable[str]) -> Iterator["Location"]:
        """The siblings of these names that are there, in the same order."""
        return filter(Location.is_visible, map(self.with_name, dict.fromkeys(names)))

    def members(self) -> list[str]:
        """The names in this folder; none if it does not exist; a file's own."""
        with storage_faults(f"list {self}"):
            try:
                items = self.fs.ls(self.path, detail=True)
            except FileNotFoundError:
                return []
        own = self.path.rstrip("/")
        return [
            item["name"].rstrip("/").rpartition("/")[2]
            for item in items
            # A console makes an empty folder as an object whose name ends in a slash.
            if item["name"] != f"{own}/" and (item["name"], item["type"]) != (own, "directory")
        ]

    def make_folder(self) -> None:
        """Object stores have no folders, and a bucket is not ours to create."""
        if self.has_folders:
            with storage_faults(f"create {self}"):
                try:
                    self.fs.makedirs(self.path, exist_ok=True)
                except OSError:  # on a file server, two may have made a parent at once
                    self.fs.makedirs(self.path, exist_ok=True)

    def write_whole(self, parts: list[Any], spent: "Location | None" = None) -> None:
        """Write buffers as one file that readers see whole or not at all; delete a spent one."""
        with writing(self):
            if self.is_local:
                with self.drafted() as draft:
                    if spent:
                        # Writing over pages that the system already holds is three times as fast.
                        with suppress(FileNotFoundError):
                            os.rename(spent.path, draft.path)
                    with open(draft.path, "r+b" if os.path.exists(draft.path) else "wb") as file:
                        file.writelines(parts)
                        file.truncate()
                return
            if self.has_folders:
                with self.drafted() as draft:
                    draft.fs.pipe_file(draft.path, b"".join(parts))
            else:
                self.fs.pipe_file(self.path, b"".join(parts))
            if spent:
                with suppress(FileNotFoundError):
                    spent.fs.rm_file(spent.path)

    def new_draft(self) -> "Location":
        return self.with_suffix(f".{uuid.uuid4().hex[:8]}.draft")

    def remove_drafts(self) -> None:
        """Remove the drafts that killed runs left. A run that is still writing one then fails."""
        own = self.name
        for name in self.parent.members():
            if re.fullmatch(re.escape(own) + _DRAFT_SUFFIX, name):
                self.with_suffix(name.removeprefix(own)).remove()

    @contextmanager
    def drafted(self) -> Iterator["Location"]:
        """A name to write a file under. It takes this one's place if the block succeeds."""
        draft = self.new_draft()
        try:
            yield draft
            if self.is_local:
                os.replace(draft.path, self.path)
            elif self.has_folders:
                self.fs.mv(draft.path, self.path)  # their own rename, which expands nothing
            else:
                self.fs.cp_file(draft.path, self.path)
                draft.remove()
        except BaseException:
            with suppress(Exception):
                draft.fs.rm_file(draft.path)
            raise

    @contextmanager
    def open_whole(self) -> Iterator[IO[bytes]]:
        """Like `write_whole`, for a stream of any length. Makes the folder if need be."""
        self.parent.make_folder()
        with suppress(StoredDataError):  # Writing needs no right to list.
            self.remove_drafts()
        with writing(self), self.drafted() as draft, draft.fs.open(draft.path, "wb") as stream:
            yield stream

    def move_folder(self, target: "Location") -> None:
        """Move it to a free name on the same storage. On an object store this is not atomic."""
        with writing(target):
            fs, path = self._resolve()
            if self.has_folders:
                (shutil.move if self.is_local else fs.mv)(path, target.path)
                return
            # The metadata of the folder goes first, since it says whose the folder is.
            files = sorted(fs.find(path), key=lambda file: file.count("/"))
            with ThreadPoolExecutor(_COPIES_AT_ONCE) as pool:
                for _, level in groupby(files, lambda file: file.count("/")):
                    sources = list(level)
                    targets = [target.path + file.removeprefix(path) for file in sources]
                    list(pool.map(fs.cp_file, sources, targets))
        self.remove()

    def remove(self) -> None:
        """Delete this file or folder, if it exists, and make sure that it is gone."""
        with storage_faults(f"remove {self}"):
            left = self._remove_local() if self.is_local else self._remove_remote()
        if left:
            raise TransientError(
                f"Cannot remove {self}: it is still there after the delete. Check the storage "
                "and your right to delete there, then run again."
            )

    def _remove_local(self) -> bool:
        is_folder = os.path.isdir(self.path) and not os.path.islink(self.path)
        with suppress(FileNotFoundError):
            (shutil.rmtree if is_folder else os.remove)(self.path)
        return os.path.lexists(self.path)

    def _remove_remote(self) -> bool:
        fs, path = self._resolve()
        files = fs.find(path)
        # A bulk delete is quick, but takes names for patterns and drops the errors of single keys.
        if len(files) > 1 and not self.has_folders and not any(map(has_magic, files)):
            with suppress(OSError):
                fs.rm(files)
            files = fs.find(path)
        for file in files:
            with suppress(FileNotFoundError):
                fs.rm_file(file)
        if self.has_folders and fs.isdir(path):
            for folder in sorted({path, *fs.find(path, withdirs=True)}, reverse=True):
                fs.rmdir(folder)
        return bool(files and fs.find(path))

    def zarr_store(self, read_only: bool = False) -> Store:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        return url_store(self, read_only)
