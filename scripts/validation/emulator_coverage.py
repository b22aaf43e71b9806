"""Coverage of blind fits with the built-in globalemu."""

from scripts.validation.runner import ROOT, Runner, render

ENSEMBLES = {"One spectrum": "coverage-one", "96 spectra": "coverage-96"}


def section(runner: Runner) -> str:
    """Run both ensembles."""
    ensembles = {
        label: runner.run(f"emulators/{name}", "coverage", ROOT / f"configs/emulators/{name}.yaml")
        for label, name in ENSEMBLES.items()
    }
    return render("emulator_coverage", ensembles=ensembles)
