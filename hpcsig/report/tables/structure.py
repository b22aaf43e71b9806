"""What a robust fit found, in words that an engineer can act on."""

from collections.abc import Iterator
from typing import Any

from hpcsig.report.tables.parameters import Quoted, display_unit, estimate
from hpcsig.report.tables.rounding import decimals, figures, fixed
from hpcsig.report.tables.table import Finding, Table

NAMES = {
    "ripple": "a ripple",
    "smooth": "a broad feature",
    "changing": "structure that changes with time",
    "spikes": "spikes",
}
_SURE = 0.9  # that a ripple scales with the foreground, or that it does not


def structure_findings(structure: dict[str, Any]) -> Iterator[Finding]:
    """Yield a sentence for each kind that is likely."""
    if not structure["found"]:
        yield (
            None,
            "No unmodelled structure was found. The intervals allow for what may be there.",
        )
    for kind in structure["found"]:
        of_kind = structure["kinds"][kind]
        phrases = map(_ripple, of_kind["ripples"]) if kind == "ripple" else [_phrase(kind, of_kind)]
        for phrase in phrases:
            yield (
                None,
                f"Found with probability {of_kind['probability']:.2f}, and allowed for: {phrase}.",
            )


def _ripple(ripple: dict[str, Any]) -> str:
    places = decimals(ripple["period_error"]) - 1
    period = " +- ".join(fixed(ripple[key], places) for key in ("period", "period_error"))
    text = (
        f"a ripple of period {period} MHz and {_millikelvin(ripple['amplitude'])}, as from a cable "
        f"with a round trip of {figures(ripple['delay_ns'])} ns"
    )
    if ripple["scales_with_foreground"] > _SURE:
        return f"{text}. It scales with the foreground, as a gain error does"
    is_added = ripple["scales_with_foreground"] < 1 - _SURE
    return f"{text}. It does not scale with the foreground" if is_added else text


def _phrase(kind: str, found: dict[str, Any]) -> str:
    if kind == "spikes":
        each = [
            f"{s['frequency']:.5g} MHz ({_millikelvin(s['height'])})" for s in found["channels"]
        ]
        if not each:
            return "spikes, though in no one channel for sure"
        return (
            f"{'spikes' if len(each) > 1 else 'a spike'} at {', '.join(each)}, as from interference"
        )
    text = (
        f"{NAMES[kind]}, of {_millikelvin(found['rms'])} RMS and correlated over about "
        f"{figures(found['length'])} MHz. It reaches {_millikelvin(found['peak'])} at "
        f"{found['peak_frequency']:.3g} MHz"
    )
    if kind == "smooth":
        return f"{text}, and may be a resonance, or a part of the signal that its model lacks"
    return f"{text} in spectrum {found['peak_spectrum']}. Check the beam and the ionosphere"


def _millikelvin(kelvin: float) -> str:
    return f"{figures(1e3 * kelvin)} mK"


def structure_table(structure: dict[str, Any]) -> Table:
    """Lay out the probability of each kind."""
    rows = [
        [NAMES[kind], f"{of_kind['probability']:.2f}"]
        for kind, of_kind in structure["kinds"].items()
    ]
    note = "What is too faint to see keeps its prior odds, so clean data give up to about 0.5."
    return Table("Unmodelled structure", ["kind", "probability"], rows, note)


def plain_table(plain: dict[str, Any], robust: dict[str, Any]) -> Table:
    """Set the parameters of the fit without processes beside those of the fit with them."""
    rows = []
    for name, values in plain.items():
        unit, factor = display_unit(values["unit"])
        cells = [
            cell
            for each in (robust[name], values)
            for cell in (estimate(each)[1], " to ".join(Quoted(each, factor).interval))
        ]
        rows.append([name, unit, *cells])
    header = ["parameter", "unit", "robust, 68%", "95% interval", "plain, 68%", "95% interval"]
    note = "The plain fit assumes that there is no such structure. Publish the robust intervals."
    return Table("Beside the plain fit", header, rows, note)
