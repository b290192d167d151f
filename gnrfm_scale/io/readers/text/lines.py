"""The lines of a text file, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from types import SimpleNamespace
from typing import IO, Any, NamedTuple, TypeVar

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS

MAX_LINE_LENGTH = 2**24
_HEAD_CHARACTERS = 2**20
_CHUNK_CHARACTERS = 2**20
_SHOWN_SKIPS = 10
_Row = TypeVar("_Row", bound=tuple[Any, ...])

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
#: Byte-order marks of joined files, zero-width spaces and DOS's end-of-file mark.
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
#: From the escapes that stand for bytes that are not UTF-8.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_LEGACY = re.compile("[\udc80-\udcff]")
#: What a file turns out to be, once unpacked, by a mark among its first bytes.
_BINARY = {
    r"\d+ \d+\n": "word2vec's binary format. Save the vectors as text",
    r"(?s).{257}ustar": "a tar archive. Unpack it",
    r"RD[XAB][23]\n|X\n\0\0\0": "an R data file. Save the matrix as CSV or Matrix Market",
    r"7z\udcbc|Rar!": "a 7-Zip or RAR archive. Unpack it",
}


class TextChunk(NamedTuple):
    """A run of whole lines."""

    first_line: int
    text: str

    @property
    def last_line(self) -> int:
        """The number of the last line that is not empty."""
        return self.first_line + self.text.rstrip("\n").count("\n")

    @property
    def is_blank(self) -> bool:
        """Whether it is only white space. Tabs do not count, since they may separate cells."""
        return self.text[:1].isspace() and "\t" not in self.text and self.text.encode().isspace()

    def lines(self) -> Iterator[str]:
        return io.StringIO(self.text)

    def tail(self) -> "TextChunk":
        """The last two lines."""
        lines = self.text.rstrip("\n").rsplit("\n", 2)[-2:]
        return TextChunk(self.last_line + 1 - len(lines), "\n".join(lines))

    def halves(self) -> list["TextChunk"]:
        """The two halves, to find a faulty line by bisection. A single line has none."""
        middle = (self.first_line + self.last_line + 1) // 2
        return self.split(middle) if middle > self.first_line else []

    def split(self, line: int) -> list["TextChunk"]:
        """The lines before `line` and the rest, or just this chunk if either would be empty."""
        if line <= self.first_line:
            return [self]
        *above, rest = self.text.split("\n", line - self.first_line)
        if len(above) < line - self.first_line or not rest:
            return [self]
        return [TextChunk(self.first_line, self.text[: -len(rest)]), TextChunk(line, rest)]


def leading(rows: Iterable[_Row], n_above: int, size_of: Callable[[Any], int]) -> Iterator[_Row]:
    """Enough rows past the line `n_above` to judge a file by. A row starts with its number."""
    size = n_below = 0
    for row in rows:
        yield row
        if row[0] > n_above:
            size = size + size_of(row)
            n_below = n_below + 1
        if n_below > HEAD_ROWS + 20 or (size > _HEAD_CHARACTERS and n_below >= 6):
            return


def zip_members(archive: zipfile.ZipFile) -> list[str]:
    names = archive.namelist()
    return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]


class Lines:
    """Each pass reads the file from its start."""

    def __init__(self, file: Location, encoding: str | None) -> None:
        self.file = file
        self.encoding = encoding
        #: The first line that was not UTF-8, and was taken as Windows-1252.
        self.first_legacy_line: int | None = None
        #: Of the file as it is stored, by the latest pass.
        self.share_read = 0.0
        #: Lines that are no samples: for each reason, how many, and the numbers of the first.
        self.skipped: dict[str, tuple[int, list[int]]] = {}
        self._leading = cache(
            lambda n_above: list(leading(self.filled(), n_above, lambda row: len(row[1])))
        )
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            option = input_option("encoding", encoding)
            raise InputError(f"{option} is unknown. Try utf-8 or cp1252.") from None

    def head(self, n_above: int, start: int = 1) -> list[str]:
        """The leading lines that are not blank, from the line `start` on."""
        return [line for number, line in self._leading(n_above) if number >= start]

    @cached_property
    def opening(self) -> str:
        """Enough of the first lines for any mark or preamble."""
        return "".join(line[:2000].rstrip("\n") + "\n" for line in self.head(0)[:100])

    def skip(self, line: int, why: str, count: int = 1) -> None:
        total, numbers = self.skipped.get(why, (0, []))
        shown = range(line, line + min(count, _SHOWN_SKIPS - len(numbers)))
        self.skipped[why] = total + count, [*numbers, *shown]

    def skips(self, reasons: list[str]) -> Iterator[str]:
        """A message about the lines skipped for each reason. No line is reported twice."""
        for why in filter(self.skipped.get, reasons):
            count, numbers = self.skipped.pop(why)
            shown = ", ".join([*map(str, numbers), *["…"] * (count > len(numbers))])
            yield f"Skipped {count:,} line(s) of {self.file} that are {why}: line {shown}."

    def filled(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers."""
        for chunk in self.chunks(1 / 16):
            if not chunk.is_blank:
                numbered = enumerate(chunk.lines(), chunk.first_line)
                yield from (item for item in numbered if not item[1].isspace())

    def chunks(self, scale: float = 1, start: int = 1) -> Iterator[TextChunk]:
        """Chunks of about `scale` million characters, from the line `start` on."""
        with self.file.fs.open(self.file.path, "rb", block_size=2**20) as stored:
            encoding = self.encoding or _marked_encoding(_decompressed(stored).read(4096))
            errors = "strict" if encoding else "surrogateescape"
            stream = io.TextIOWrapper(_decompressed(stored), encoding or "utf-8", errors)
            number = 1
            size = getattr(stored, "size", None)
            try:
                while text := stream.read(int(scale * _CHUNK_CHARACTERS)):
                    rest = stream.readline(MAX_LINE_LENGTH)
                    chunk = self._cleaned(TextChunk(number, text + rest))
                    number += chunk.text.count("\n")
                    if len(rest) == MAX_LINE_LENGTH:
                        raise InputError(
                            f"Line {number} of {self.file} is longer than {MAX_LINE_LENGTH:,} "
                            "characters. Save data this wide as zarr or .npy, and JSON as JSON "
                            "Lines."
                        )
                    self.share_read = stored.tell() / size if size else 0
                    yield from (b for b in chunk.split(start) if b.text and b.first_line >= start)
            except UnicodeError as error:
                raise InputError(
                    f"{self.file} is not {encoding} text ({error}). Name its encoding with "
                    f"{input_option('encoding')}."
                ) from None

    def notes(self) -> tuple[str, ...]:
        """The skipped lines that `skips` has not reported yet."""
        return tuple(self.skips(list(self.skipped)))

    def warnings(self) -> tuple[str, ...]:
        if not self.first_legacy_line:
            return ()
        return (
            f"Line {self.first_legacy_line} of {self.file} is not UTF-8, and was read as "
            f"Windows-1252. Numbers are unaffected. If names look wrong, give "
            f"{input_option('encoding')} or save the file as UTF-8.",
        )

    def _cleaned(self, chunk: TextChunk) -> TextChunk:
        number, text = chunk
        if "\0" in text:
            for mark, what in _BINARY.items():
                if number == 1 and re.match(mark, text):
                    raise InputError(f"{self.file} is {what}.")
            number += text.count("\n", 0, text.index("\0"))
            raise InputError(
                f"{self.file} is not text (line {number} has a zero byte), nor any other supported "
                "format. Only text may be compressed, with gzip, bzip2, xz, zstd or zip."
            )
        # Digits are the same in every code page, so a wrong guess can only garble names.
        if not text.isascii() and (legacy := _LEGACY.search(text)):
            number += text.count("\n", 0, legacy.start())
            self.first_legacy_line = self.first_legacy_line or number
            text = text.translate(_WINDOWS_1252)
        for mark in _INVISIBLE:
            text = text.replace(mark, "")
        return TextChunk(chunk.first_line, text)


def _decompressed(stream: IO[bytes]) -> Any:
    stream.seek(0)
    start = stream.read(10)
    stream.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(stream)
    if start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
        return bz2.open(stream)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(stream)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        # Arrow would close the stream.
        borrowed = SimpleNamespace(read=stream.read, closed=False, close=lambda: None)
        return pyarrow.CompressedInputStream(borrowed, "zstd")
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
