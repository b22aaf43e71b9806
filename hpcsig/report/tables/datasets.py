"""Several data sets: what each finds alone, and whether they agree."""

from collections.abc import Iterator
from typing import Any

from hpcsig.report.tables.rounding import figures, fixed
from hpcsig.report.tables.runs import adequacy_word, estimate_cells
from hpcsig.report.tables.structure import structure_findings
from hpcsig.report.tables.table import Finding, Table


def dataset_findings(summary: dict[str, Any]) -> Iterator[Finding]:
    """Yield a sentence on the tension, on each shared sky, and on any structure that was found."""
    if (tension := summary.get("tension")) and not tension["dof"]:
        yield None, "The data sets cannot be compared: no two of them measure the same thing."
    elif tension and "tension" not in [*summary["fit"]["failures"], *summary["fit"]["doubts"]]:
        gain = f"chi2 {tension['chi2']:.1f} for {tension['dof']} degrees of freedom"
        yield True, f"The data sets agree ({gain}; probability {_chance(tension)})."
    for label, part in summary["parts"].items():
        if len(part["datasets"]) > 1:
            yield None, f"{label} see one sky, so their foregrounds are modelled together."
        if part.get("structure", {}).get("found"):
            for mood, text in structure_findings(part["structure"]):
                yield mood, f"In {label}: {text[0].lower()}{text[1:]}"


def dataset_tables(summary: dict[str, Any]) -> Iterator[Table]:
    """Set each data set's own fit beside the joint one."""
    if not all("fit" in entry for entry in summary["datasets"].values()):
        return  # the signal has no model, so there was only the linear fit of them all
    fits = summary["datasets"] | {"all together": summary}
    if names := signal_parameters(summary):
        cells = [estimate_cells({n: fit["parameters"][n] for n in names}) for fit in fits.values()]
        rows = [[name, *goodness.values()] for name, goodness in zip(fits, cells, strict=True)]
        note = "Medians and 68% errors."
        yield Table("Each data set alone", ["data set", *cells[0]], rows, note)
    rows = []
    for name, fit in fits.items():
        band = "{:.4g} to {:.4g}".format(*fit["band"]) if "band" in fit else ""
        goodness = fit["fit"]
        rms = figures(1e3 * fit["fit"]["residual_rms"])
        tests = [rms, fixed(goodness["reduced_chi2"], 2), adequacy_word(goodness)]
        rows.append([name, band, *tests, _chance(fit["tension"]) if "tension" in fit else "-"])
    header = ["data set", "MHz", "residual RMS [mK]", "reduced chi2", "adequate", "tension p"]
    note = (
        "Each data set is tested at its own best fit. Its tension p is the chance that it would "
        "differ so much from the rest, if they agreed."
    )
    yield Table("Agreement", header, rows, note)


def signal_parameters(summary: dict[str, Any]) -> list[str]:
    """Return the parameters that every data set's own fit has."""
    fits = [fit.get("parameters", {}) for fit in summary["datasets"].values()]
    return [name for name in fits[0] if all(name in parameters for parameters in fits)]


def _chance(tension: dict[str, Any]) -> str:
    return f"{tension['probability']:.2g}" if tension["probability"] >= 1e-6 else "< 1e-6"
