"""The report: figures as PNG and PDF, and one HTML page that needs nothing beside it."""

import base64
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.style
from jinja2 import Template
from matplotlib.figure import Figure

from hpcsig.config.source import config_text
from hpcsig.errors import JobError
from hpcsig.report.figures import (
    chains,
    comparison,
    coverage,
    datasets,
    forecast,
    instrument,
    signal,
    structure,
    sweep,
)
from hpcsig.report.figures.files import SCREEN_DPI, as_figure, as_files
from hpcsig.report.figures.style import SETTINGS, Drawing
from hpcsig.report.tables.summary import findings, tables
from hpcsig.store.atomic import write_bytes
from hpcsig.store.folder import FIGURES, REPORT
from hpcsig.store.results import Result, load_sample

Drawer = Callable[[Result], Drawing | None]
# In the order of the page, each with the dataset or the section of the summary that it needs.
DRAWERS: dict[Drawer, str] = {
    comparison.odds: "comparison",
    comparison.average: "comparison",
    forecast.designs: "forecast",
    forecast.budget: "forecast",
    forecast.hours: "forecast",
    sweep.bands: "sweep",
    sweep.contours: "sweep",
    sweep.noise: "sweep",
    coverage.coverage: "coverage/rank",
    coverage.ranks: "coverage/rank",
    coverage.widths: "coverage/rank",
    datasets.agreement: "datasets",
    signal.signal: "signal/frequency",
    structure.structure: "fit",
    chains.triangle: "sample_stats/lp",
    chains.derived: "derived",
    signal.residuals: "fit/residual",
    instrument.beam: "instrument/beam",
    instrument.waterfall: "fit/residual",
    instrument.products: "fit/residual",
    instrument.stages: "fit/residual",
    instrument.foreground_modes: "instrument/modes",
    chains.traces: "sample_stats/lp",
    chains.convergence: "history/steps",
    signal.criterion: "linear/criterion",
    signal.bias: "calibration/epsilon",
    signal.modes: "training",
    signal.training: "training/signal_examples",
}
_SAMPLES = 20_000  # enough for smooth contours


def write_report(output: Path) -> list[str]:
    """Draw the report beside its result. Return what could not be drawn, in words."""
    result = load_sample(output, _SAMPLES, least=16)
    folder = result.path.parent
    figures = []
    problems = []
    with matplotlib.style.context(["default", SETTINGS]):
        for draw in DRAWERS:
            try:
                figures += _save(draw, result, folder / FIGURES)
            except Exception as error:  # one bad figure must not cost the others
                cause = f"{type(error).__name__}: {error}"
                problems.append(f"the figure '{draw.__name__}' failed ({cause})")
    text = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    template = Template(text, autoescape=True, trim_blocks=True)
    page = template.render(
        summary=result.summary,
        findings=list(findings(result.summary)),
        problems=problems,
        tables=list(tables(result.summary)),
        figures=figures,
        provenance=result.provenance,
        config=config_text(result.config) if result.summary["command"] != "compare" else "",
    )
    write_bytes(folder / REPORT, page.encode(errors="replace"), sync=False)
    return problems


def draw_all(result: Result, only: str | None = None) -> dict[str, Figure]:
    """Return the figures that `result` has, or the `only` one of that name."""
    figures = {}
    with matplotlib.style.context(["default", SETTINGS]):
        for draw in DRAWERS:
            drawing = _drawn(draw, result) if only in (None, draw.__name__) else None
            if drawing:
                figures[draw.__name__] = as_figure(drawing)
    return figures


def _drawn(draw: Drawer, result: Result) -> Drawing | None:
    is_there = DRAWERS[draw] in result or result.summary.get(DRAWERS[draw])
    return draw(result) if is_there else None


def _save(draw: Drawer, result: Result, folder: Path) -> list[dict[str, Any]]:
    """Write one figure's files. Return its entry for the page, or none if `result` lacks it."""
    paths = {kind: folder / f"{draw.__name__}.{kind}" for kind in ("pdf", "png")}
    if folder.is_dir():
        for path in paths.values():
            path.unlink(missing_ok=True)  # it may show an earlier result
    drawing = _drawn(draw, result)
    if drawing is None:
        return []
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise JobError(f"cannot make {folder}: {error.strerror}") from None
    contents = as_files(drawing)
    for kind, path in paths.items():
        write_bytes(path, contents[kind], sync=False)
    image = base64.b64encode(contents["png"]).decode()
    width = round(SCREEN_DPI * drawing.figure.get_figwidth())
    return [{"title": drawing.title, "caption": drawing.caption, "image": image, "width": width}]
