"""help() is the manual."""

import doctest
import importlib.metadata
import inspect
import re
import typing

import pandas
import pytest

import gnrfm_scale
from gnrfm_scale import GNRFM, GNRFMClustering

each_estimator = pytest.mark.parametrize("estimator", [GNRFMClustering, GNRFM])


def described(estimator, heading):
    """The names in a numpydoc section that have both a type and a description."""
    section = re.search(rf"^{heading}\n-+\n(.*?)\n\n", inspect.getdoc(estimator), re.M | re.S)[1]
    entries = re.findall(r"^(\w[\w, ]*) : .+\n {4}\S", section, re.M)
    return {name for entry in entries for name in entry.split(", ")}


@each_estimator
def test_every_parameter_is_described(estimator):
    assert described(estimator, "Parameters") == estimator().get_params().keys()


@each_estimator
def test_every_fitted_attribute_is_described_and_typed(estimator, subspaces):
    frame = pandas.DataFrame(subspaces.X[::4]).add_prefix("x").assign(text="words")
    fitted = estimator(input_options={"text_column": "text"}).fit(frame)
    attributes = {name for name in vars(fitted) if name.endswith("_") and name[0] != "_"}
    assert described(estimator, "Attributes") == attributes
    assert attributes <= typing.get_type_hints(estimator).keys()


@each_estimator
def test_the_example_runs(estimator):
    example = doctest.DocTestParser().get_doctest(estimator.__doc__, {}, "example", None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_the_version_is_the_projects():
    assert gnrfm_scale.__version__ == importlib.metadata.version("gnrfm-scale")
