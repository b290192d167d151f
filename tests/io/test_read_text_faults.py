"""Small files on which fuzzing has shown a reader to fail."""

import tracemalloc

import numpy as np
import pytest
from reader_checks import assert_reads, labels_of, open_data

from gnrfm_scale.errors import GNRFMError, InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers import open_source
from gnrfm_scale.io.readers.fitted import features_of
from gnrfm_scale.io.readers.purpose import for_model
from gnrfm_scale.io.readers.text import json_lines, lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAN = np.nan
SPARSE = "%%MatrixMarket matrix coordinate real general\n"
DENSE = "%%MatrixMarket matrix array real general\n"
GRID = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value {}\n1.5 2.5\n"
SPARK = '{{"x": {{"size": {}, "indices": {}, "values": {}}}}}\n'.format
ESCAPED = r"""@relation r
@attribute id string
@attribute 'it\'s 5\%' real
@attribute "2\" pipe" real
@data
"a\"" , 1.5 , 2
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_CHUNK_CHARACTERS", 16)

    def write(text):
        (tmp_path / "t").write_text(text)
        return tmp_path / "t"

    return write


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5 1.5\n2.5 nan\nnan 3.5\nnan nan\n", [[0.5, 1.5], [2.5, NAN], [NAN, 3.5], [NAN, NAN]]),
        ("0.5 1.5\nNaN NaN\n", [[0.5, 1.5], [NAN, NAN]]),
        ("a\n0.5\nNaN\nNaN\nNaN\n", [[0.5], [NAN], [NAN], [NAN]]),
        ("-1e308,1e308,3\n1e308,-1e308,4\n" * 5, [[-1e308, 1e308, 3], [1e308, -1e308, 4]] * 5),
        (f"a,b\n{2**60},2\n{'0' * 5000},3\n", [[2**60, 2], [0, 3]]),
        ("1" * 5000 + " 3\n1 2\n", [[np.inf, 3], [1, 2]]),
        (GRID.format("nan"), [[1.5, 2.5]]),
        ('["0.5", null, "1.5"]\n' * 2, [[0.5, NAN, 1.5]] * 2),
        ("1 # a 2:1\n # b\n1E-5 1:2 2:3#c\n", [[0, 0], [2, 3]]),
        (DENSE + "1 2\n1.5d+01\n2D0\n", [[15, 2]]),
        (
            f'{{"x": {{"a": 0.5, "b": 1.5}}}}\n{{"x": {{"a": {10**20}}}}}\n',
            [[0.5, 1.5], [1e20, NAN]],
        ),
        (f'{{"data": [{{"x": [0.5, {10**20}]}}]}}\n' * 2, [[0.5, 1e20]] * 2),
        ('{"d": [{"x": [1, 2], "n": 1}]}\n{"d": [{"x": [3, 4], "n": "a"}]}', [[1, 2], [3, 4]]),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_sound_file_is_read(write, tmp_path, text, expected):
    assert_reads(open_data(write(text), tmp_path), np.array(expected, float))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.format("-e"), "no-data value '-e'"),
        ("@relation r\n@attribute '" + "\\" * 99 + " string\n@data\n1\n", "no column of numbers"),
        (SPARSE + f"{10**12} 3 1\n1 1 1\n", "1,000,000,000,000 samples, but holds only 1 "),
        (SPARSE + "2 2 1\n1 1e999 1\n", "Line 3 "),
        (DENSE + f"{2**32} {2**32}\n", "needs .* of disk"),
        (f'{{"a": 1.5, "b": 2}}\n{{"b": {10**400}}}\n', "line 2, field b "),
        ("[1.5, 2]\n" * 9 + '["x", "y"]\n' * 4, "sample (8|9|10) "),
        (SPARK(10**10, [1], [1.5]) * 2, "declare 10,000,000,000 values"),
        (SPARK("1e999", [1], [1.5]) * 2, "declare .* values"),
        (SPARK(3, [1], [1.5]) + SPARK(3, [-1], [1.5]), "sample 1 .* index from 0 to 2"),
        (SPARK(3, [1], [1.5]) + SPARK(3, [0, 1], [1.5]), "sample 1 .* index from 0 to 2"),
        (SPARK(3, [1], [1.5]) * 2 + SPARK(3, [1], [[1]]), "sample 2 .* not a size, indices"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_damage_is_named(write, tmp_path, text, message):
    with pytest.raises(GNRFMError, match=message):
        open_data(write(text), tmp_path)


def test_arff_names_lose_their_escapes_unless_a_model_has_them(write, tmp_path):
    assert_reads(source := open_data(write(ESCAPED), tmp_path), np.array([[1.5, 2]]), ['a"'])
    assert source.feature_names == ("it's 5%", '2" pipe')
    fit = features_of(source) | {"feature_names": [r"it\'s 5\%"], "n_features": 1}
    options = for_model(ReadOptions(), fit)
    source = open_source(tmp_path / "t", options, spool=lambda: Location.of(tmp_path / "s"))
    assert_reads(source, np.array([[1.5]]), ['a"'])


def test_json_text_may_be_cut_within_an_emoji(write, tmp_path):
    ids = {r"a\ud83d": "a\ufffd", r"\ud83d\ude00": "😀", r"\\ud83d": r"\ud83d"}
    text = "".join(f'{{"id": "{written}", "x": 1.5}}\n' for written in ids)
    assert_reads(open_data(write(text), tmp_path), np.full((3, 1), 1.5), ids.values())


def test_short_lines_of_wide_vectors_are_unpacked_a_few_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(json_lines, "_BATCH_VALUES", 10_000)
    (tmp_path / "t").write_text(SPARK(10_000, [7], [1.5]) * 200)
    tracemalloc.start()
    source = open_data(tmp_path / "t", tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000 * 200 / 2
    assert source.read(199, 200)[0, 7] == 1.5


def test_libsvm_labels_are_judged_by_all_lines(write):
    text = "1 1:0.5 2:0.5 3:0.5\n" * 3
    assert labels_of(write(text + "1,3 1:2\n")) == ["1", "1", "1", "1,3"]
    with pytest.raises(InputError, match="Line 4 .* has no label"):
        labels_of(write(text + " 1:2 2:3\n"))
