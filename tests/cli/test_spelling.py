import pytest

from gnrfm_scale.cli.main import build_parser
from gnrfm_scale.cli.spelling import as_flags, flags_of
from gnrfm_scale.io.options import input_option


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Raise `max_iter` or `tol`.", "Raise --max-iter or --tol."),
        ("`missing='skip'`", "--missing skip"),
        ("`overwrite=True`, `normalize=False`", "--overwrite, --no-normalize"),
        ("`max_rank=None`, `random_state=3`", "--max-rank none, --seed 3"),
        (input_option("key"), "--key"),
        (input_option("header_line", 0), "--header-line 0"),
        (input_option("exclude_columns", ["a", "b"]), "--exclude-columns a,b"),
        ("`convert` it", "`convert` it"),
    ],
)
def test_options_become_flags(python, shell):
    assert as_flags(python, flags_of(build_parser())) == shell
