"""The lines of a text file, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.location import Location

MAX_LINE_LENGTH = 2**24

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
#: Byte-order marks of joined files, zero-width spaces and DOS's end-of-file mark.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
#: From the escapes that stand for bytes that are not UTF-8.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def zip_members(archive: zipfile.ZipFile) -> list[str]:
    names = archive.namelist()
    return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]


class Lines:
    """Each iteration reads the file from its start."""

    def __init__(self, file: Location, encoding: str | None) -> None:
        self.file, self.encoding = file, encoding
        #: The first line that was not UTF-8, and was taken as Windows-1252.
        self.first_legacy_line: int | None = None
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None

    def __iter__(self) -> Iterator[str]:
        with self.file.fs.open(self.file.path, "rb", block_size=2**20) as stored:
            stream = _decompressed(stored)
            encoding = self.encoding or _marked_encoding(stream.read(4096))
            stream.seek(0)
            errors = "strict" if encoding else "surrogateescape"
            text = io.TextIOWrapper(stream, encoding or "utf-8", errors)
            try:
                for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH), ""), 1):
                    yield self._cleaned(line, number)
            except UnicodeError as error:
                raise InputError(
                    f"{self.file} is not {encoding} text ({error}). Name its encoding with "
                    "--encoding."
                ) from None

    def warn_of_legacy_text(self) -> None:
        if self.first_legacy_line:
            warnings.warn(
                f"Line {self.first_legacy_line} of {self.file} is not UTF-8, and was read as "
                "Windows-1252. Numbers are unaffected. If names look wrong, give --encoding or "
                "save the file as UTF-8.",
                DataWarning,
                stacklevel=2,
            )

    def _cleaned(self, line: str, number: int) -> str:
        if "\0" in line:
            raise InputError(
                f"{self.file} is not text (line {number} has a zero byte), nor any other supported "
                "format: zarr, .npy, .npz, HDF5, .mat or Parquet. Only text may be compressed."
            )
        if len(line) == MAX_LINE_LENGTH:
            raise InputError(
                f"Line {number} of {self.file} is longer than {MAX_LINE_LENGTH:,} characters. Save "
                "data this wide as zarr or .npy."
            )
        if line.isascii() and "\x1a" not in line:
            return line
        # Digits are the same in every code page, so a wrong guess can only garble names.
        if (decoded := line.translate(_WINDOWS_1252)) != line:
            self.first_legacy_line = self.first_legacy_line or number
        return decoded.translate(_INVISIBLE)


def _decompressed(stream: IO[bytes]) -> Any:
    start = stream.read(10)
    stream.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(stream)
    if start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
        return bz2.open(stream)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(stream)
    if start.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(stream)
        return archive.open(zip_members(archive)[0])
    return stream


def _marked_encoding(start: bytes) -> str | None:
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of digits and delimiters.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.01 * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
