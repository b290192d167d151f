"""Opening new samples for a fitted model, as the fit's own input was read."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import LAYOUT_OPTIONS, TEXT_OPTIONS, ReadOptions, input_option
from gnrfm_scale.io.readers.categories import in_one_batch, with_given_batches
from gnrfm_scale.io.readers.purpose import is_needed, leaving_out
from gnrfm_scale.io.readers.tables.kinds import is_table
from gnrfm_scale.io.source import Source
from gnrfm_scale.pipeline.context import JobContext
from gnrfm_scale.pipeline.facts import InputFacts
from gnrfm_scale.pipeline.result import Result


def open_new_input(
    context: JobContext, data: Any, options: ReadOptions, fitted: Result, batch: Any
) -> Source:
    """`options` are those of `for_model` or `for_update`, and `batch` is the caller's, or None."""
    seen = fitted.facts.input
    options = options if batch is None else leaving_out(options, "batch_column")
    source = _as_fitted(context, data, options, seen)
    if batch is not None:
        source = with_given_batches(source, batch)
    doubts = [
        f"{source.name} has no {column!r}, which was the fit's {input_option(option)}."
        for option, column in (seen.options or {}).items()
        if option in ("weight_column", "text_column", "by_column")
        and is_needed(options, option)
        and option not in source.metadata.options
    ]
    if fitted.model.batches and source.batches is None:
        doubts.append(
            f"The model has batches, but none are given for {source.name}. Its samples are taken "
            f"as one new batch. Give `batch` or {input_option('batch_column')} if they are not."
        )
        source = in_one_batch(source)
    return source.with_messages(warnings=doubts)


def _as_fitted(context: JobContext, data: Any, given: ReadOptions, seen: InputFacts) -> Source:
    """The fit's layout applies again if the input can be read so.

    Its dialect of text comes last, since a wrong decimal mark or encoding could go unnoticed.
    """

    def opened(options: ReadOptions) -> Source:
        source = context.open(data, options)
        check_features(source, seen, "GNRFMClustering")
        return source

    # A frame has no layout, and one that is a stream cannot be opened twice.
    then = {} if is_table(data) else seen.options or {}
    if (layout := _inheriting(given, then, LAYOUT_OPTIONS)) != given:
        with suppress(InputError):
            return opened(layout)
    try:
        return opened(given)
    except InputError:
        if (dialect := _inheriting(layout, then, TEXT_OPTIONS)) != layout:
            with suppress(InputError):
                return opened(dialect)
        raise


def _inheriting(given: ReadOptions, then: dict[str, Any], names: tuple[str, ...]) -> ReadOptions:
    """With the fit's value for each of these options that is not given, if the two agree."""
    unset = (it for it in names if it in then and it not in given.given(names))
    try:
        return replace(given, **{name: then[name] for name in unset})
    except InputError:
        return given


def check_features(source: Source, seen: InputFacts, who: str) -> None:
    if source.n_features != seen.n_features:
        raise InputError(
            f"X has {source.n_features} features, but {who} is expecting {seen.n_features} "
            "features as input. Give the columns that it was fitted on."
        )
    for position, (now, then) in enumerate(
        zip(source.feature_names or (), seen.feature_names or (), strict=False)
    ):
        if now != then:
            raise InputError(
                f"The feature names should match those that were passed during fit, but feature "
                f"{position} is {now!r} and was {then!r}. Give the same columns in the same order."
            )
