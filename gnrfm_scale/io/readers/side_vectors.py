"""The vectors that lie beside a matrix, and that the options name: weights, texts and batches."""

from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import CATEGORY_OPTIONS, SIDE_OPTIONS, ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import StoredArray
from gnrfm_scale.io.readers.categories import CONVERTED_CATEGORIES, stored_categories
from gnrfm_scale.io.readers.purpose import fitted_column, is_needed
from gnrfm_scale.io.readers.texts import CONVERTED_TEXTS, texts_for
from gnrfm_scale.io.readers.weights import CONVERTED_WEIGHTS, weights_for
from gnrfm_scale.io.source import Source

_CONVERTED = {"weight_column": CONVERTED_WEIGHTS, "text_column": CONVERTED_TEXTS}


def without_side_options(options: ReadOptions) -> ReadOptions:
    unset: dict[str, Any] = dict.fromkeys(SIDE_OPTIONS)
    return replace(options, **unset)


def side_keys(vectors: Container[str], options: ReadOptions, name: str) -> dict[str, str]:
    """The vector for each option: as given, as `convert` wrote it, or as the fit had it."""
    keys = {}
    for option in SIDE_OPTIONS:
        given = getattr(options, option)
        converted = (_CONVERTED | CONVERTED_CATEGORIES)[option]
        if not is_needed(options, option):
            continue
        columns = [converted, fitted_column(options, option)] if given is None else [given]
        # "obs/" may be left out.
        spellings = [key for it in filter(None, columns) for key in (f"obs/{it}", it.strip("/"))]
        if key := next((key for key in spellings if key and key in vectors), None):
            keys[option] = key
        elif given is not None:
            raise InputError(
                f"{input_option(option)} names a column or a vector, but {name} has no {given!r}."
            )
    return keys


def with_side_vectors(
    source: Source,
    keys: dict[str, str],
    vector_at: Callable[[str], StoredArray],
    numbers_at: Callable[[str], Iterable[np.ndarray]],
    spool: Spool,
) -> Source:
    """Both functions take a key. The second gives the vector in pieces, checked as numbers."""
    weights = texts = None
    if key := keys.get("weight_column"):
        weights = weights_for(source, numbers_at(key), spool)
    if key := keys.get("text_column"):
        texts = texts_for(source, vector_at(key), spool)
    categories = {}
    for option in (it for it in CATEGORY_OPTIONS if it in keys):
        what = f"The vector {keys[option]} of {source.name}"
        pieces = vector_at(keys[option]).pieces()
        where = None if source.in_memory else spool
        categories[option] = stored_categories(pieces, what, source.n_samples, where)
    columns = {option: key.removeprefix("obs/") for option, key in keys.items()}
    return source.with_metadata(
        weights=weights, texts=texts, categories=categories, options=columns
    )
