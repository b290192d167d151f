"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import input_option

MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "-nan",
    "null",
    "none",
    "?",
    "-",
    "--",
    ".",
    "—",
}
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}


def _grammar(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{point}]\d*)?|[{point}]\d+)([ed][-+]?\d+)?", re.ASCII)


_DECIMAL = input_option("decimal")
_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
#: A number with a unit, a currency or accountants' signs, or several run together.
_ALMOST_NUMBER = re.compile(
    r"(?!(\d+\.){2,}\d+$)"  # A date, a version or an address.
    r"[-+(<>~$€£¥'= \"]*\d[\d.,]*(e[-+]?\d+)?( ?[%$€£¥)\"-]| [a-zµμ°/]{1,5}|( +[-+]?[\d.,]+)+)?"
    r"|[-+]?\d+[.,]\d+[a-zµμ°/]{1,5}"
)


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip().lower()


def is_missing(cell: str) -> bool:
    return _plain(cell) in MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    text = _plain(cell)
    if text in _WORDS or _GRAMMAR["."].fullmatch(text):
        return True
    return bool(_GRAMMAR[","].fullmatch(text)) and not text.endswith(",")


def is_almost_number(cell: str) -> bool:
    return bool(_ALMOST_NUMBER.fullmatch(_plain(cell)))


def holds_numbers(cells: Sequence[str]) -> bool:
    """Whether most cells are numbers. A mistyped one is then reported, and its column kept."""
    if plain_numbers(cells) is not None:
        return True
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) >= len(present)


def plain_numbers(cells: Sequence[str]) -> np.ndarray | None:
    """Parse all cells at once, which is ten times faster. None if any needs a closer look."""
    try:
        return None if "_" in "".join(cells) else np.array([c or "nan" for c in cells], float)
    except ValueError:
        return None


def _fitting_marks(text: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(text)]


@dataclass(frozen=True)
class NumberFormat:
    decimal: str
    #: The other mark is known to group thousands, so 1,234 or 1.234 needs no second thought.
    groups_thousands: bool

    @classmethod
    def detect(cls, cells: Iterable[tuple[int, str]], delimiter: str, name: str) -> "NumberFormat":
        """Find the format from the cells of the numeric columns, each with its line number."""
        proof: dict[str, tuple[int, str]] = {}
        doubt: dict[str, tuple[int, str]] = {}
        groups_thousands = False
        for line, cell in cells:
            if "." in proof and "," not in cell and cell.count(".") < 2 and cell.isascii():
                continue
            text = _plain(cell)
            marks = _fitting_marks(text) if "," in text or "." in text else []
            if len(marks) == 1:
                proof.setdefault(marks[0], (line, cell))
                groups_thousands |= ("," if marks[0] == "." else ".") in text
            elif marks:
                doubt.setdefault("," if "," in text else ".", (line, cell))
        if len(proof) == 2:
            raise InputError(
                f"{name} mixes decimal marks: line {proof['.'][0]} has {proof['.'][1]!r}, and line "
                f"{proof[','][0]} has {proof[','][1]!r}. Use one throughout."
            )
        if proof:
            return cls(next(iter(proof)), groups_thousands)
        # Semicolons are the habit of countries where a point groups thousands.
        if unclear := doubt.get(",") or (delimiter == ";" and doubt.get(".")):
            raise InputError(
                f"Line {unclear[0]} of {name} has {unclear[1]!r}, whose mark may be decimal or may "
                f"group thousands. Name the decimal mark: {input_option('decimal', ',')} or "
                f"{input_option('decimal', '.')}"
            )
        return cls(".", False)

    def parse(self, cell: str) -> float:
        """Raises a ValueError that says what is wrong with the cell."""
        if "_" not in cell and (self.decimal == "." or "." not in cell):
            try:
                return float(cell if self.decimal == "." else cell.replace(",", "."))
            except ValueError:
                pass
        text = _plain(cell)
        if text in MISSING:
            return np.nan
        if text in _WORDS:
            return _WORDS[text]
        marks = _fitting_marks(text)
        other = "," if self.decimal == "." else "."
        if not marks:
            raise ValueError(
                f"is not a number. Correct it, or use {input_option('exclude_columns')}"
            )
        if self.decimal not in marks:
            raise ValueError(f"does not have the decimal mark {self.decimal!r}. See {_DECIMAL}")
        if other in text and len(marks) == 2 and not self.groups_thousands:
            raise ValueError(
                f"is ambiguous. If {other!r} groups thousands, give "
                f"{input_option('decimal', self.decimal)}"
            )
        return float(re.sub(f"[{other} '’]", "", text).replace(",", ".").replace("d", "e"))

    def parse_or_nan(self, cell: str) -> float:
        try:
            return self.parse(cell)
        except ValueError:
            return np.nan

    def leading(self, cells: list[str]) -> np.ndarray:
        """The head of a column. Large ids stay whole, since they lose digits as floats."""
        head = plain_numbers(cells) if self.decimal == "." else None
        if head is None:
            head = np.array(list(map(self.parse_or_nan, cells)))
        is_large = 2**53 <= head.max() < 2**63 and all(map(str.isdecimal, cells))
        return np.array([int(cell.lstrip("0") or 0) for cell in cells]) if is_large else head


def as_labels(numbers: np.ndarray) -> np.ndarray:
    is_whole = (np.abs(numbers) < 2**53).all() and not (numbers % 1).any()
    return numbers.astype(np.int64) if is_whole else numbers
