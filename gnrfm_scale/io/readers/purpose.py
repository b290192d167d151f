"""Options that also tell a reader what an input is read for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gnrfm_scale.io.options import ReadOptions


@dataclass(frozen=True)
class _FittedOptions(ReadOptions):
    fit: Mapping[str, Any] = field(default_factory=dict, repr=False)


class _Format1Options(ReadOptions):
    pass


def for_format_1(options: ReadOptions) -> ReadOptions:
    """For a job that began under format 1, and has to see the very values that it saw then."""
    return _Format1Options(**vars(options))


def is_for_format_1(options: ReadOptions) -> bool:
    return isinstance(options, _Format1Options)


def for_model(options: ReadOptions, fit: Mapping[str, Any]) -> ReadOptions:
    """`fit` is what `features_of` gave for the fitted input. A model needs no weights or texts."""
    unneeded = {"weight_column": options.weight_column, "text_column": options.text_column}
    return for_update(replace(options, weight_column=None, text_column=None), {**fit, **unneeded})


def for_update(options: ReadOptions, fit: Mapping[str, Any]) -> ReadOptions:
    """With the features of the fit, and all else as the options say."""
    fields: dict[str, Any] = vars(options) | {"fit": fit}
    return _FittedOptions(**fields)


def fitted_input(options: ReadOptions) -> Mapping[str, Any]:
    """Empty unless the input is read for a fitted model."""
    return options.fit if isinstance(options, _FittedOptions) else {}
