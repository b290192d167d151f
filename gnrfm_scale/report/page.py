"""Fills the template with a result's findings and pictures."""

import base64
import hashlib
import io
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING

from gnrfm_scale.engine.heap import release_freed_memory
from gnrfm_scale.errors import require
from gnrfm_scale.metrics import Scores
from gnrfm_scale.report import charts, clusters, structure, wording
from gnrfm_scale.report.findings import Findings
from gnrfm_scale.report.portraits import portraits
from gnrfm_scale.report.script_data import script_data
from gnrfm_scale.report.tally import CONFIDENT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Every report starts with this, which is how a later run knows that it may replace the file.
SIGNATURE = "<!DOCTYPE html>\n<!-- gnrfm-scale report -->\n"
# They are joined into one script, in which each uses only those before it.
_SCRIPTS = (
    "elements",
    "clusters",
    "search",
    "viewport",
    "labels",
    "map",
    "table",
    "details",
    "page",
)


def render(findings: Findings, scores: Scores | None) -> bytes:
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
    script = "\n".join(_text_of(f"{name}.js") for name in _SCRIPTS)
    levels = portraits(findings)
    parts = environment.get_template("page.html.jinja").generate(
        style=_text_of("page.css"),
        script=script,
        # The browser runs this script and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        script_data=wording.as_json(script_data(findings, levels)),
        findings=findings,
        facts=findings.facts,
        scores=scores,
        summary=wording.summary(findings),
        settings=wording.settings(findings),
        confident=CONFIDENT,
        levels=levels,
        by_id={it.id: it for it in levels[0]},
        charts=charts,
        clusters=clusters,
        structure=structure,
        draw=partial(_data_url, findings),
    )
    # A path that is not valid UTF-8 holds lone surrogates.
    return SIGNATURE.encode() + b"".join(part.encode(errors="backslashreplace") for part in parts)


def _text_of(name: str) -> str:
    return files(__package__).joinpath("web", name).read_text(encoding="utf-8")


def _data_url(findings: Findings, plot: Callable[[Findings], "Axes"]) -> str:
    release_freed_memory()
    figure = plot(findings).get_figure()
    stream = io.BytesIO()
    # With a fixed salt for its ids and no date, a result gives the same page every time.
    with require("matplotlib", "report", "Writing a report").rc_context({"svg.hashsalt": "gnrfm"}):
        figure.savefig(stream, format="svg", transparent=True, metadata={"Date": None})  # type: ignore[union-attr]
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
