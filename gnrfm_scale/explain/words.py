"""Counts the words and phrases of texts, and chooses those that describe each cluster."""

import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import regex
from scipy.sparse import csr_array, hstack

TOP_WORDS = 10
#: Phrases count as words here.
MOST_WORDS = 50_000
_LONGEST_PHRASE = 3
_LONGEST_WORD = 50
# Unlike that of `re`, this \w matches combining marks, such as the vowels of Hindi and Tamil.
# A token is a word with its inner hyphens and apostrophes, or a sign that ends a phrase.
_TOKEN = regex.compile(r"\w+(?:['\-·׳״]\w+)*|\S")
_LETTER = regex.compile(r"\p{L}")
_BREAK = -1
# A word that more than this share of the clusters use describes none of them.
_MOST_SPREAD = 0.6
# Questions of one topic are often put in the same way, so counts alone let these words through.
# scikit-learn's list would also remove words of substance, such as "bill", "interest" and "top".
_ENGLISH_FUNCTION_WORDS = """
    a about after again all also am an and another any are aren't as at be because been before being
    both but by can can't cannot could couldn't did didn't do does doesn't doing don't each for from
    had hadn't has hasn't have haven't having he her here hers him his how i i'd i'll i'm i've if in
    into is isn't it it's its just may me might mine more most much must my no nor not of on only or
    other our ours shall she should so some such than that that's the their theirs them then there
    there's these they this those though to too very was wasn't we were weren't what what's when
    where where's which while who whom whose why will with won't would wouldn't yet you you're your
"""
# A top word is this many times as frequent inside its cluster as outside.
_LEAST_RATIO = 2


class WordCounter:
    """Keeps each text as the numbers of its words."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.tokens = array("i")
        #: For each text, its row and the number of its tokens.
        self.rows = array("i")
        self.lengths = array("i")

    def add(self, row: int, text: str, most_characters: int) -> None:
        beginning = unicodedata.normalize("NFC", text[:most_characters].lower())
        tokens = _TOKEN.findall(beginning.replace("’", "'"))
        if len(text) > most_characters:
            del tokens[-1:]  # It may be half a word.
        self.tokens.extend(map(self._number, tokens))
        self.tokens.append(_BREAK)
        self.rows.append(row)
        self.lengths.append(len(tokens) + 1)

    def counts(self, n_rows: int) -> tuple[np.ndarray, csr_array]:
        """The commonest words and phrases, and rows × those: how many texts have each."""
        tokens = np.asarray(self.tokens)
        texts = np.repeat(np.arange(len(self.rows), dtype=np.int32), self.lengths)
        ones = np.ones(len(self.rows), np.int32)
        by_row = csr_array((ones, (self.rows, np.arange(len(ones)))), (n_rows, len(ones)))
        vocabulary = list(self.numbers)
        words = []
        tables = []
        for length in range(1, _LONGEST_PHRASE + 1):
            starts, holders = _recurring(tokens, texts, length, len(ones))
            phrases = tokens[starts[:, None] + np.arange(length)].tolist()
            words += [" ".join(vocabulary[it] for it in phrase) for phrase in phrases]
            tables.append(by_row @ holders)
        return commonest(np.array(words, np.dtypes.StringDType()), hstack(tables, "csr"))

    def _number(self, token: str) -> int:
        if token in self.numbers:
            return self.numbers[token]
        if len(token) > _LONGEST_WORD or not _LETTER.search(token):
            return _BREAK
        return self.numbers.setdefault(token, len(self.numbers))


def _recurring(
    tokens: np.ndarray, texts: np.ndarray, length: int, n_texts: int
) -> tuple[np.ndarray, csr_array]:
    """The commonest runs of `length` words: where each first starts, and texts × runs of 0 or 1."""
    # A word that occurs once is in no run that recurs.
    totals = np.bincount(tokens - _BREAK, minlength=1)
    recurs = (totals > 1)[tokens - _BREAK] & (tokens != _BREAK)
    starts = np.flatnonzero(recurs).astype(np.int32)
    # A key holds three numbers below two million, which is more words than the texts can have.
    keys = tokens[starts].astype(np.int64)
    for step in range(1, length):
        goes_on = recurs[starts + step]
        starts = starts[goes_on]
        keys = keys[goes_on] * len(totals) + tokens[starts + step]
    distinct, counts = np.unique(keys, return_counts=True)
    most = min(MOST_WORDS, np.count_nonzero(counts > 1))
    kept = np.sort(distinct[np.argsort(-counts, kind="stable")[:most]])
    is_kept = np.isin(keys, kept)
    starts = starts[is_kept]
    runs = np.searchsorted(kept, keys[is_kept]).astype(np.int32)
    holders = csr_array((np.ones(len(runs), bool), (texts[starts], runs)), (n_texts, len(kept)))
    return starts[np.unique(runs, return_index=True)[1]], holders


def commonest(words: np.ndarray, table: csr_array) -> tuple[np.ndarray, csr_array]:
    """The words that most texts have, and their columns. One text alone makes no top word."""
    totals = table.sum(axis=0)
    most = min(MOST_WORDS, np.count_nonzero(totals > 1))
    kept = np.argsort(-totals, kind="stable")[:most]
    return words[kept], table[:, kept]


def top_words(words: np.ndarray, table: csr_array, n_texts: np.ndarray) -> np.ndarray:
    """Clusters × TOP_WORDS, padded with "". `table` has how many texts have each word.

    Words are ranked by p·ln(p/q), where p and q are the shares of texts with the word inside and
    outside the cluster. A word that mostly comes in one phrase is given as that phrase.
    """
    parts = [word.split(" ") for word in words.tolist()]
    common = {*words[_is_common(table, n_texts)].tolist(), *_ENGLISH_FUNCTION_WORDS.split()}
    is_telling = np.array([not common & {it[0], it[-1]} for it in parts], bool)
    totals = table.sum(axis=0)
    top = np.full((len(n_texts), TOP_WORDS), "", words.dtype)
    for cluster in np.flatnonzero(n_texts):
        own = slice(*table.indptr[cluster : cluster + 2])
        columns = table.indices[own]
        counts = table.data[own]
        p = counts / n_texts[cluster]
        q = (totals[columns] - counts + 1) / (n_texts.sum() - n_texts[cluster] + 1)
        order = np.lexsort((columns, -p * np.log(p / q)))
        order = order[(is_telling[columns] & (p > _LEAST_RATIO * q))[order]]
        ranked = {tuple(parts[columns[it]]): p[it] for it in order.tolist()}
        for place, phrase in zip(range(TOP_WORDS), _in_phrases(ranked), strict=False):
            top[cluster, place] = " ".join(phrase)
    return top


def _is_common(table: csr_array, n_texts: np.ndarray) -> np.ndarray:
    """The words that are spread over most clusters, in any language.

    If a share s of the clusters use a word alike and the rest never do, (Σp)² / kΣp² is s.
    We estimate p² from pairs of distinct texts, so that chance in small clusters does not count.
    """
    sizes = np.repeat(n_texts, np.diff(table.indptr))
    p = table.data / sizes
    others = np.divide(table.data - 1, sizes - 1, out=np.ones_like(p), where=sizes > 1)
    sums = np.bincount(table.indices, p, table.shape[1])
    squares = np.bincount(table.indices, p * np.maximum(others, 0), table.shape[1])
    return sums**2 > _MOST_SPREAD * np.count_nonzero(n_texts) * squares


def _in_phrases(ranked: dict[tuple[str, ...], float]) -> Iterator[tuple[str, ...]]:
    """Each word in turn, as the longest phrase that over half of its texts have. None repeats.

    `ranked` has a cluster's words and phrases, best first, with their shares of its texts.
    """
    phrases = defaultdict(list)
    for phrase, share in ranked.items():
        for word in phrase:
            if share > ranked.get((word,), np.inf) / 2:
                phrases[word].append(phrase)
    used: set[str] = set()
    for word in (it[0] for it in ranked if len(it) == 1):
        if word not in used:
            longest = max((it for it in phrases[word] if used.isdisjoint(it)), key=len)
            used.update(longest)
            yield longest
