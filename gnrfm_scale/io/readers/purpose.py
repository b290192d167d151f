"""Options that also tell a reader what an input is read for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gnrfm_scale.io.options import ReadOptions


@dataclass(frozen=True)
class _Purpose(ReadOptions):
    fit: Mapping[str, Any] = field(default_factory=dict, repr=False)
    decodes_coarsely: bool = False
    applies_scales: bool = True


def _purpose(options: ReadOptions, **changes: Any) -> _Purpose:
    return _Purpose(**vars(options) | changes)


def with_coarse_decoding(options: ReadOptions) -> ReadOptions:
    """Options for a job that began with `coarsely_decoded` values, and must see them again."""
    return _purpose(options, decodes_coarsely=True)


def decodes_coarsely(options: ReadOptions) -> bool:
    return _purpose(options).decodes_coarsely


def without_scales(options: ReadOptions) -> ReadOptions:
    """Options for a job or model from a release that took a raster's values unscaled."""
    return _purpose(options, applies_scales=False)


def applies_scales(options: ReadOptions) -> bool:
    return _purpose(options).applies_scales


def for_model(options: ReadOptions, fit: Mapping[str, Any]) -> ReadOptions:
    """`fit` is what `features_of` gave for the fitted input. A model needs no weights or texts."""
    return leaving_out(for_update(options, fit), "weight_column", "text_column")


def leaving_out(options: ReadOptions, *names: str) -> ReadOptions:
    """For a model: the columns of these options are not read, whether given or from the fit."""
    unneeded = {name: getattr(options, name) for name in names}
    return _purpose(options, fit={**fitted_input(options), **unneeded}, **dict.fromkeys(names))


def for_update(options: ReadOptions, fit: Mapping[str, Any]) -> ReadOptions:
    """Options that select the features of the fit, and keep any weights and texts."""
    options = _purpose(options, fit=fit)
    return options if fit.get("applies_scales") else without_scales(options)


def is_needed(options: ReadOptions, option: str) -> bool:
    """False once the option has been left out."""
    return option not in fitted_input(options)


def fitted_column(options: ReadOptions, option: str) -> str | None:
    """The column that the fit had for this option. It applies again where the input has it."""
    fit = fitted_input(options)
    if not is_needed(options, option):
        return None
    # An earlier release recorded these two, for tables alone.
    role = {"weight_column": "weights", "text_column": "texts"}.get(option)
    return (fit.get("options") or {}).get(option) or (fit.get("column_roles") or {}).get(role)


def fitted_input(options: ReadOptions) -> Mapping[str, Any]:
    """What a model recorded of its input. It is empty unless reading for such a model."""
    return _purpose(options).fit
