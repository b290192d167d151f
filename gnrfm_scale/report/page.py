"""Fills the template with a result's findings and pictures."""

import base64
import hashlib
import io
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING

from gnrfm_scale.errors import require
from gnrfm_scale.metrics import Scores
from gnrfm_scale.report import charts, clusters, structure, style, wording
from gnrfm_scale.report.findings import Findings
from gnrfm_scale.report.portraits import png, portraits
from gnrfm_scale.report.tally import CONFIDENT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Every report starts with this, which is how a later run knows that it may replace the file.
SIGNATURE = "<!DOCTYPE html>\n<!-- gnrfm-scale report -->\n"


def render(findings: Findings, scores: Scores | None) -> str:
    jinja2 = require("jinja2", "report", "Writing a report")
    require("matplotlib.figure", "report", "Writing a report")  # before the map is laid out
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_text_of),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=wording.counted,
        duration=wording.duration,
        grouped="{:,}".format,
        number=wording.number,
        percent=wording.percent,
    )
    script = _text_of("page.js")
    return SIGNATURE + environment.get_template("page.html.jinja").render(
        script=script,
        # The browser runs this script and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        png=png,
        findings=findings,
        facts=findings.facts,
        scores=scores,
        summary=wording.summary(findings),
        settings=wording.settings(findings),
        colours=style.cluster_colours(len(findings.sizes)),
        confident=CONFIDENT,
        portraits=portraits(findings),
        charts=charts,
        clusters=clusters,
        structure=structure,
        draw=partial(_data_url, findings),
    )


def _text_of(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _data_url(findings: Findings, plot: Callable[[Findings], "Axes"]) -> str:
    figure = plot(findings).get_figure()
    stream = io.BytesIO()
    # With a fixed salt for its ids and no date, a result gives the same page every time.
    with require("matplotlib", "report", "Writing a report").rc_context({"svg.hashsalt": "gnrfm"}):
        figure.savefig(stream, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
