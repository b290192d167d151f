"""A file or zarr folder whose format is still to be found."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import IO

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.envi import envi_files
from gnrfm_scale.io.readers.arrays.numpy_files import npz_members
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.text.lines import Lines, zip_members

ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")
_START_BYTES = 4096


def is_zarr(location: Location) -> bool:
    return any(map(location.holds, ZARR_METADATA))


class InputFile:
    """Each view of the file is made on first use. `stack` closes what has been opened."""

    def __init__(
        self, location: Location, options: ReadOptions, spool: Spool, stack: ExitStack
    ) -> None:
        self.location = location
        self.options = options
        self.spool = spool
        self.stack = stack

    @property
    def suffix(self) -> str:
        return os.path.splitext(str(self.location))[1].lower()

    @cached_property
    def stream(self) -> IO[bytes]:
        stream = self.location.fs.open(self.location.path, "rb", block_size=2**20)
        return self.stack.enter_context(stream)

    @cached_property
    def start(self) -> bytes:
        """The first bytes, where most formats have their magic number."""
        start = self.stream.read(_START_BYTES)
        self.stream.seek(0)
        return start

    @cached_property
    def lines(self) -> Lines:
        return Lines(self.location, self.options.encoding)

    @cached_property
    def envi_files(self) -> tuple[Location, Location] | None:
        return envi_files(self.location, self.start)

    @property
    def is_zip(self) -> bool:
        return self.start.startswith(b"PK\x03\x04")

    @cached_property
    def archive(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(self.stream)

    @cached_property
    def members(self) -> list[str]:
        """The files in it if it is a zip archive, and otherwise none."""
        return zip_members(self.archive) if self.is_zip else []

    @cached_property
    def zipped_arrays(self) -> dict[str, zipfile.ZipInfo]:
        """The members that are NumPy arrays, by key."""
        return npz_members(self.archive, self.members) if self.is_zip else {}

    @property
    def zipped_zarr(self) -> str | None:
        """The folder within the archive that is the root of a zarr store, if there is one."""
        metadata = [name for name in self.members if name.rpartition("/")[2] in ZARR_METADATA]
        if not metadata:
            return None
        return min(metadata, key=lambda name: name.count("/")).rpartition("/")[0]


@contextmanager
def open_file(location: Location, options: ReadOptions, spool: Spool) -> Iterator[InputFile]:
    """Any failure while the file is open gets a message that names it."""
    with reading(str(location)), ExitStack() as stack:
        yield InputFile(location, options, spool, stack)
