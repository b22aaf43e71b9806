"""Coverage of blind fits with the built-in globalemu."""

from scripts.validation.checks import coverage
from scripts.validation.page import Part
from scripts.validation.runner import ROOT, Runner, render

ENSEMBLES = {"One spectrum": "coverage-one", "96 spectra": "coverage-96"}


def section(runner: Runner) -> Part:
    """Run both ensembles."""
    ensembles = {
        label: runner.run(f"emulators/{name}", "coverage", ROOT / f"configs/emulators/{name}.yaml")
        for label, name in ENSEMBLES.items()
    }
    check = coverage("The built-in globalemu", "coverage-with-globalemu", ensembles.values())
    return Part(render("emulator_coverage", ensembles=ensembles), [check])
