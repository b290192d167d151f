import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.answers import AnswerColumns, read_answers

ODD_NAMES = {"cook": "=1+1", "paint": "<script>x</script>", "sail": "007", "farm": 'a, "b" $c$'}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def result(pairs, tmp_path_factory):
    pairs.save(path := tmp_path_factory.mktemp("teaching") / "result.zarr")
    return path


def read_table(path):
    if str(path).endswith("csv"):
        return pd.read_csv(path, dtype={"name": str}, keep_default_na=False)
    return pd.read_parquet(path)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_filled_in_sample_teaches_as_python_does(command, result, topics, taught, suffix):
    before = {path: path.stat().st_mtime_ns for path in result.rglob("*")}
    assert command("sample", result, file := f"questions.{suffix}", "-n", 30)[0] == 0
    table = read_table(file)
    rows = table.id.str[4:].astype(int)
    assert list(table) == ["id", "cluster", "text", "name"] and set(table.name) == {""}
    assert table.text.tolist() == [topics.texts[row] for row in rows]
    table["name"] = topics.names[rows]
    getattr(table, f"to_{suffix}")(file, index=False)
    assert "exists" in command("sample", result, file)[1]["message"]

    summary = command("teach", result, file, "taught.zarr", "--export", f"labels.{suffix}")[1]
    assert (summary["n_answers"], summary["n_clusters"]) == (30, 6)
    labels = read_table(f"labels.{suffix}")
    assert_array_equal(labels.label, taught.labels_)
    assert_array_equal(labels.name, labels.label.map(taught.cluster_names_))
    assert before == {path: path.stat().st_mtime_ns for path in result.rglob("*")}

    assert command("export", "taught.zarr", f"clusters.{suffix}", "--clusters")[0] == 0
    clusters = read_table(f"clusters.{suffix}")
    for name, values in taught.cluster_table().items():
        if isinstance(values[0], list):
            found = [it.split("; ") if suffix == "csv" else list(it) for it in clusters[name]]
            assert found == values
        else:
            assert clusters[name].tolist() == pytest.approx(values)
    assert "rename" in command("teach", result, f"clusters.{suffix}", "no.zarr")[1]["message"]


def test_names_stay_text_in_tables_anndata_predictions_and_the_report(command, pairs, topics):
    rows = topics.rows_of(*ODD_NAMES)
    taught = pairs.teach(rows, [ODD_NAMES[it] for it in topics.names[rows]])
    taught.save("taught.zarr")
    expected = pd.Series(taught.labels_).map(taught.cluster_names_)
    command("export", "taught.zarr", "labels.csv")
    assert set(read_table("labels.csv").name) == {"'=1+1", *[*ODD_NAMES.values()][1:], ""}
    command("teach", "taught.zarr", "labels.csv", "again.zarr", "--export", "again.parquet")
    assert read_table("again.parquet").name.fillna("").tolist() == expected.fillna("").tolist()

    anndata.AnnData(obs=pd.DataFrame(index=topics.ids[::-1])).write_h5ad("cells.h5ad")
    assert command("export", "taught.zarr", "cells.h5ad", "--obs")[0] == 0
    column = anndata.read_h5ad("cells.h5ad").obs["gnrfm_name"]
    assert list(column.cat.categories) == list(taught.cluster_names_.values())
    assert column.astype(object).fillna("").tolist()[::-1] == expected.fillna("").tolist()

    np.save("new.npy", topics.X)
    command("predict", "taught.zarr", "new.npy", "new.zarr", "--export", "new.parquet")
    assert (read_table("new.parquet").name.fillna("") == expected.fillna("")).mean() > 0.99
    for name in ("taught", "new"):
        page = open(command("report", f"{name}.zarr")[1]["output"]).read()  # noqa: SIM115
        assert "&lt;script&gt;x" in page and "<script>x" not in page


def test_rename_names_by_id(command, result):
    summary = command("rename", result, "named.zarr", "0=a=b", "2=c")[1]
    assert summary["cluster_names"] == ["a=b", "", "c"]
    assert "two names" in command("rename", result, "no.zarr", "0=a", "0=b")[1]["message"]
    assert "3=cats" in command("rename", result, "no.zarr", "cats")[1]["message"]


@pytest.mark.parametrize(
    ("text", "encoding", "columns"),
    [
        ("id,name\n007,café\n8,\n9,b c\n", "utf-8", {}),
        ('ID;Cluster;Text;Name\r\n007;1;x, y;café\r\n;;;\r\n9;1;"x\ny";b c\r\n', "utf-8-sig", {}),
        ("name\tid\ncafé\t007\nb c\t9\n", "utf-16", {}),
        ("sep=;\nid;name\n007;café\n8\n9;b c", "cp1252", {}),
        ("My answers,,\n,,\nid,name,\n007,café,\n9,b c,\n", "utf-8", {}),
        ('id, name\n007, "café"\n9, b c\n', "utf-8", {}),
        ("007,café\n9,b c\n", "utf-8", {}),
        (",label\n007,café\n9,b c\n", "utf-8", {}),
        ("id,cluster,text,topic\n007,1,x,café\n9,2,y,b c\n", "utf-8", {}),
        ("id,name\n007,café\nid,name\n9,b c\n", "utf-8", {}),
        ("name,label,size\n007,café,1\n9,b c,2\n", "utf-8", {"fitted_ids": "name"}),
        ("a,b,c\nx,café,007\ny,b c,9\n", "utf-8", {"ids": "c", "names": "b"}),
        ("x,café,007\ny,b c,9\n", "utf-8", {"ids": "3", "names": "2"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_tables_as_people_save_them(tmp_path, text, encoding, columns):
    (tmp_path / "answers.csv").write_bytes(text.encode(encoding))
    table = read_answers(Location.of("answers.csv"), AnswerColumns(**columns), None)
    assert (table.ids, table.names) == (["007", "9"], ["café", "b c"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,name\ndoc-001,a\ndoc-x,b\n", "'doc-x' in row 3 of"),
        ("id,name\ndoc-001,a\n,b\n", "'' in row 3 of"),
        ("id,name\ndoc-001,a\n\ndoc-001,b\n", "'b' in row 4 of"),
        ("id,name\ndoc-001,\n", "has no answers"),
        ("id,name\ndoc-001,a,b\n", "Row 2 of"),
        ('id,name\ndoc-001,"a\ndoc-002,b\n', "Row 2 of"),
        ("id,one,other\ndoc-001,a,b\n", "--name-column"),
        ("paper,topic\ndoc-001,a\n", "--id-column"),
        ("id\ndoc-001\n", "Cannot tell which columns"),
        ("", "has no answers"),
    ],
)
def test_a_bad_table_is_refused_and_nothing_is_written(command, result, tmp_path, text, cause):
    (tmp_path / "answers.csv").write_text(text)
    code, summary, _ = command("teach", result, "answers.csv", "taught.zarr")
    assert code == 2 and cause in summary["message"]
    assert [path.name for path in tmp_path.iterdir()] == ["answers.csv"]


def test_positions_stand_for_ids_and_a_shared_id_gets_a_warning(command, topics, tmp_path):
    GNRFMClustering(6).fit(topics.X).save("plain.zarr")
    (tmp_path / "answers.csv").write_text("id,name\n3.0,a\n4,b\n3,a\n")
    command("teach", "plain.zarr", "answers.csv", "taught.zarr", "--export", "labels.csv")
    assert read_table("labels.csv").name[3:5].tolist() == ["a", "b"]

    frame = pd.DataFrame({"id": np.arange(900) % 899, "vector": list(topics.X)})
    GNRFMClustering(6, input_options={"id_column": "id"}).fit(frame).save("shared.zarr")
    (tmp_path / "answers.csv").write_text("id,name\n0,a\n")
    log = command("teach", "shared.zarr", "answers.csv", "both.zarr", "--export", "both.csv")[2]
    assert "several samples" in log and set(read_table("both.csv").name[[0, 899]]) == {"a"}
