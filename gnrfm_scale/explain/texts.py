"""The texts of each leaf's candidates, and the words of a bounded draw from each leaf."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.explain.words import WordCounter, commonest, top_words
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.pieces import divided
from gnrfm_scale.io.readers.texts import LONGEST_TEXT, TEXTS_AT_ONCE
from gnrfm_scale.io.source import Source

# Words are counted in about this many texts and characters, over all leaves together.
_DRAWN = 30_000
_CHARACTERS = 4_000_000
_FEWEST_PER_LEAF = 3
_SHOWN_CHARACTERS = 300
_LEAVES_AT_ONCE = 2**18
#: The first term is for the vocabulary, if no word recurs, and the candidates' texts. The second is
#: for one read, as bytes and as strings of up to four bytes a character.
TEXTS_MEMORY = StageMemory(
    work=25 * _CHARACTERS + 3 * 4 * LONGEST_TEXT * TEXTS_AT_ONCE,
    # The labelling pass copies the beginning of each text into the result, and encodes it.
    per_sample=3 * 4 * _SHOWN_CHARACTERS,
)


@dataclass(frozen=True)
class Texts:
    #: Leaves × candidates.
    shown: np.ndarray
    words: np.ndarray
    #: How many texts were drawn from each leaf, and in CSR form how many of them have each word.
    n_drawn: np.ndarray
    counts: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray

    @classmethod
    def of(cls, source: Source, leaves: Any, sizes: np.ndarray, candidates: np.ndarray) -> Self:
        """Read the texts, given each sample's leaf, each leaf's size and the candidates' rows."""
        drawn, drawn_leaves = _evenly(leaves, sizes, max(_FEWEST_PER_LEAF, _DRAWN // len(sizes)))
        leaf_of = dict(zip(drawn.tolist(), drawn_leaves.tolist(), strict=True))
        slot_of = {position: slot for slot, position in enumerate(candidates.ravel().tolist())}
        shown = np.full(candidates.shape, "", np.dtypes.StringDType())
        characters_left = _CHARACTERS
        counter = WordCounter()
        n_left = len(drawn)
        for position, text in _texts_at(source, np.union1d(drawn, candidates[candidates >= 0])):
            if position in slot_of:
                shown[divmod(slot_of[position], np.size(shown, 1))] = _beginning(text)
            if position in leaf_of:
                # What a short text does not use goes to the later ones.
                allowed = characters_left // n_left
                counter.add(leaf_of[position], text, allowed)
                characters_left -= min(len(text), allowed)
                n_left -= 1
        words, table = counter.counts(len(sizes))
        n_drawn = np.bincount(drawn_leaves, minlength=len(sizes))
        return cls(shown, words, n_drawn, table.data, table.indices, table.indptr)

    def of_candidates(self, slots: np.ndarray) -> np.ndarray:
        found = self.shown.ravel()[slots]
        found[slots < 0] = ""
        return found

    @property
    def table(self) -> csr_array:
        shape = len(self.n_drawn), len(self.words)
        return csr_array((self.counts, self.indices, self.indptr), shape)

    def grouped(self, shares: csr_array) -> "Texts":
        """With a row for each cluster. `shares` is clusters × rows: how often each text counts."""
        return _counted(csr_array(shares @ self.table), self.words, shares @ self.n_drawn)

    def __add__(self, other: "Texts") -> "Texts":
        """The words of more texts of the same rows."""
        words = dict.fromkeys([*self.words.tolist(), *other.words.tolist()])
        numbers = {word: number for number, word in enumerate(words)}
        moved = np.array([numbers[word] for word in other.words.tolist()], np.int64)
        shape = len(self.n_drawn), len(words)
        table = csr_array((self.counts, self.indices, self.indptr), shape)
        table = table + csr_array((other.counts, moved[other.indices], other.indptr), shape)
        vocabulary, table = commonest(np.array(list(words), self.words.dtype), table)
        return _counted(table, vocabulary, self.n_drawn + other.n_drawn)

    def top_words(self) -> np.ndarray:
        return top_words(self.words, self.table, self.n_drawn)


def _counted(table: csr_array, words: np.ndarray, n_texts: np.ndarray) -> Texts:
    """Counts of words alone, with no text to show."""
    shown = np.zeros((len(n_texts), 0), words.dtype)
    return Texts(shown, words, n_texts, table.data, table.indices, table.indptr)


def shown_texts(source: Source, start: int, stop: int) -> np.ndarray:
    """The beginning of each sample's text, as a result keeps it."""
    pieces = (
        source.read_texts(it.start, it.stop) for it in divided(slice(start, stop), TEXTS_AT_ONCE)
    )
    return np.array([_beginning(text) for piece in pieces for text in piece], object)


def _beginning(text: str) -> str:
    return text[: _SHOWN_CHARACTERS - 1] + "…" if len(text) > _SHOWN_CHARACTERS else text


def _evenly(leaves: Any, sizes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` samples of each leaf, at even steps through it: positions and leaves."""
    seen = np.zeros(len(sizes), int)
    steps = np.maximum(-(-sizes // count), 1)
    found = []
    for start in range(0, leaves.shape[0], _LEAVES_AT_ONCE):
        with reading("the result's leaves"):
            piece = np.asarray(leaves[start : start + _LEAVES_AT_ONCE])
        order = np.argsort(piece, kind="stable")[np.count_nonzero(piece < 0) :]
        own = piece[order]
        ranks = seen[own] + np.arange(len(own)) - np.searchsorted(own, own)
        seen += np.bincount(own, minlength=len(sizes))
        found.append(np.stack([start + order, own])[:, ranks % steps[own] == 0])
    positions, drawn_leaves = np.hstack(found)
    return positions, drawn_leaves


def _texts_at(source: Source, positions: np.ndarray) -> Iterator[tuple[int, str]]:
    """Each of these ascending positions with its text."""
    pieces = positions // TEXTS_AT_ONCE
    for part in np.split(positions, np.flatnonzero(np.diff(pieces)) + 1) if len(pieces) else ():
        texts = source.read_texts(int(part[0]), int(part[-1]) + 1)
        yield from zip(part.tolist(), texts[part - part[0]], strict=True)
