import pandas as pd
import pytest
from reader_checks import CLASSES, IDS, X

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.cli.main import main
from gnrfm_scale.errors import DataWarning
from gnrfm_scale.report.writing import write_report


def test_truth_in_another_order_is_doubted(tmp_path, capsys):
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(barcode=IDS)
    model = GNRFMClustering(3, output=tmp_path / "r.zarr").fit(frame)
    truth = frame.assign(label=CLASSES)
    for step in (1, -1):
        truth[::step].to_csv(tmp_path / "t.csv", index=False)
        assert main(["score", str(tmp_path / "r.zarr"), str(tmp_path / "t.csv")]) == 0
        assert ("'s22' where the result has 's0'" in capsys.readouterr().err) == (step < 0)
    with pytest.warns(DataWarning, match="by position"):
        write_report(model, tmp_path / "r.html", truth=truth[::-1])
