"""The page in Chromium, which must be on the PATH."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from gnrfm_scale import GNRFMClustering, report
from gnrfm_scale.report import page as page_module
from gnrfm_scale.report.findings import findings_of

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
MARKUP = "</script><img src=x onerror=\"document.title='run'\">"


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_every_cluster_can_be_found_and_looked_at(tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "_data_url", lambda findings, plot: "data:,")
    rng, kinds = np.random.default_rng(0), np.repeat(np.arange(120), [600, *[7] * 119])
    X = rng.normal(size=(120, 40))[kinds] + 0.05 * rng.normal(size=(len(kinds), 40))
    table = pd.DataFrame({"text": [f"topic{it}x {MARKUP}" for it in kinds], "vector": X.tolist()})
    table.to_parquet(tmp_path / "in.parquet")
    options = {"affinity": "knn", "input_options": {"text_column": "text"}}
    model = GNRFMClustering(120, **options).fit(tmp_path / "in.parquet").merge([5, 6])
    findings, problems = findings_of(model), []
    report.write_report(findings, path := tmp_path / "page.html")
    density, rare, largest = findings.density, model.labels_[-1], model.labels_[0]
    assert density.counts.sum() == len(X) and rare in density.rare and largest not in density.rare

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda it: it.url.startswith(("data:", "file:")) or problems.append(it))
        page.goto(path.as_uri())
        rows, facts = page.locator("#clusters tbody tr:visible"), page.locator("#panel dd")
        assert rows.count() == 119

        cell = page.locator("#map").bounding_box()["width"] / density.side
        x, y = cell * (np.array(density.middles[largest]) + 0.5)
        page.locator("#map").hover(position={"x": x, "y": y})
        assert facts.all_inner_texts()[:2] == [str(largest), "600"]

        page.fill("#search", "TOPIC119x")
        assert rows.count() == 1
        rows.click()
        assert facts.first.inner_text() == str(rare)
        assert f"topic119x {MARKUP}" in page.inner_text("#panel")
        neighbour = page.locator("#panel button.chip").first
        other = neighbour.inner_text()
        neighbour.click()
        assert facts.first.inner_text() == other != str(rare)

        page.fill("#search", "")
        for end in (rows.first, rows.last):
            page.get_by_role("button", name="Samples").click()
            assert end.get_attribute("data-cluster") == str(largest)
        assert page.title() != "run" and page.locator("img[src=x]").count() == 0
        browser.close()
    assert not problems
