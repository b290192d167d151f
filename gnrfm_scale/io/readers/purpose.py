"""Options that also tell a reader what an input is read for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gnrfm_scale.io.options import ReadOptions


@dataclass(frozen=True)
class _Purpose(ReadOptions):
    fit: Mapping[str, Any] = field(default_factory=dict, repr=False)
    is_format_1: bool = False
    applies_scales: bool = True


def _purpose(options: ReadOptions, **changes: Any) -> _Purpose:
    return _Purpose(**vars(options) | changes)


def for_format_1(options: ReadOptions) -> ReadOptions:
    """For a job that began under format 1, and has to see the very values that it saw then."""
    return _purpose(options, is_format_1=True)


def is_for_format_1(options: ReadOptions) -> bool:
    return _purpose(options).is_format_1


def without_scales(options: ReadOptions) -> ReadOptions:
    """For a job or a model from a release that read a raster's values as they are stored."""
    return _purpose(options, applies_scales=False)


def applies_scales(options: ReadOptions) -> bool:
    return _purpose(options).applies_scales


def for_model(options: ReadOptions, fit: Mapping[str, Any]) -> ReadOptions:
    """`fit` is what `features_of` gave for the fitted input. A model needs no weights or texts."""
    unneeded = {"weight_column": options.weight_column, "text_column": options.text_column}
    return for_update(replace(options, weight_column=None, text_column=None), {**fit, **unneeded})


def for_update(options: ReadOptions, fit: Mapping[str, Any]) -> ReadOptions:
    """With the features of the fit, and all else as the options say."""
    options = _purpose(options, fit=fit)
    return options if fit.get("applies_scales") else without_scales(options)


def fitted_input(options: ReadOptions) -> Mapping[str, Any]:
    """Empty unless the input is read for a fitted model."""
    return _purpose(options).fit
