"""The table of stored names, against the classes that it describes."""

from dataclasses import fields

import pytest

from gnrfm_scale.pipeline import formats

# These are stored too, but in a form of their own.
CONVERTED = {"input", "parameters", "asked", "job", "draws_rows", "knows_roles"}
CONVERTED |= {"fitted", "names", "totals"}


@pytest.mark.parametrize("cls", formats._NAMES, ids=lambda cls: cls.__name__)
def test_every_field_has_a_stored_name(cls):
    stored = set(formats._field_names(cls).values())
    assert stored == {field.name for field in fields(cls)} - CONVERTED
