"""Named records of arrays that tasks and the client pass to each other.

A record is one line of JSON (names, types, shapes and an XXH3 checksum) and then the arrays' bytes.
It appears whole or not at all, and damage shows when it is read.
"""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import xxhash

from gnrfm_scale.errors import TransientError
from gnrfm_scale.io.faults import storage_faults
from gnrfm_scale.io.location import Location

Record = dict[str, np.ndarray]


class LostRecordError(TransientError):
    """A record is missing or damaged."""

    def __init__(self, place: str, damaged: bool) -> None:
        super().__init__(place, damaged)
        self.damaged = damaged
        self.fact = f"Scratch file {place} is {'damaged' if damaged else 'missing'}"

    def __str__(self) -> str:
        return f"{self.fact}. Running again rebuilds it."


class Scratch(ABC):
    @abstractmethod
    def put(self, name: str, record: Mapping[str, Any], instead_of: str | None = None) -> None:
        """Store the record and remove `instead_of`. The caller must not change the arrays later."""

    @abstractmethod
    def get(self, name: str) -> Record:
        """The record, in arrays that the caller may change; or LostRecordError."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Forget the record, if it exists."""


class MemoryScratch(Scratch):
    """For small jobs whose tasks all run in this process."""

    def __init__(self) -> None:
        self._records: dict[str, Mapping[str, Any]] = {}

    def put(self, name: str, record: Mapping[str, Any], instead_of: str | None = None) -> None:
        self._records[name] = record
        if instead_of:
            self.remove(instead_of)

    def get(self, name: str) -> Record:
        if name not in self._records:
            raise LostRecordError(name, damaged=False)
        return {key: np.array(value, order="C") for key, value in self._records[name].items()}

    def remove(self, name: str) -> None:
        self._records.pop(name, None)


class FolderScratch(Scratch):
    """One file per record, in a folder that exists and that every worker can reach."""

    def __init__(self, folder: Location) -> None:
        self.folder = folder

    def put(self, name: str, record: Mapping[str, Any], instead_of: str | None = None) -> None:
        arrays = {key: np.asarray(value, order="C") for key, value in record.items()}
        layout = [[key, array.dtype.str, list(array.shape)] for key, array in arrays.items()]
        header = json.dumps({"arrays": layout, "xxh3": _checksum(layout, arrays)})
        parts = [header.encode() + b"\n", *map(_bytes_of, arrays.values())]
        replaced = self.folder / instead_of if instead_of else None
        (self.folder / name).write_whole(parts, replaced)

    def get(self, name: str) -> Record:
        place = self.folder / name
        with storage_faults(f"read {place}"):
            try:
                with place.fs.open(place.path, "rb") as file:
                    return _parse(file)
            except FileNotFoundError:
                raise LostRecordError(str(place), damaged=False) from None
            except (ValueError, KeyError, TypeError, SyntaxError, MemoryError):
                raise LostRecordError(str(place), damaged=True) from None

    def remove(self, name: str) -> None:
        place = self.folder / name
        with storage_faults(f"remove {place}"), suppress(FileNotFoundError):
            place.fs.rm_file(place.path)


def _parse(file: BinaryIO) -> Record:
    header = json.loads(file.readline())
    record = {}
    for key, dtype, shape in header["arrays"]:
        buffer = np.empty(math.prod(shape) * np.dtype(dtype).itemsize, np.uint8)
        if buffer.size and file.readinto(buffer.data) != buffer.size:  # type: ignore[attr-defined]
            raise ValueError("cut short")
        record[key] = buffer.view(dtype).reshape(shape)
    if _checksum(header["arrays"], record) != header["xxh3"]:
        raise ValueError("checksum")
    return record


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _checksum(layout: list[Any], arrays: Record) -> str:
    digest = xxhash.xxh3_64(json.dumps(layout).encode())
    for array in arrays.values():
        digest.update(_bytes_of(array))
    return digest.hexdigest()
