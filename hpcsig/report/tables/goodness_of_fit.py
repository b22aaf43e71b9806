"""The goodness-of-fit tests of a run, in words."""

from typing import Any

from hpcsig.report.tables.table import Table

# For each key of ``fit.probabilities``: the test, and what it catches.
TESTS = {
    "chi2": ("Size of the residual (chi2)", "Wrong noise, or a gross misfit"),
    "psi2": ("Whiteness of the residual (psi2)", "Structure across channels"),
    "free_form": ("Model against a free-form signal", "A faint ripple, or a wrong signal model"),
    "signal_terms": ("Number of signal terms", "A signal unlike its training set"),
    "foreground_terms": ("Number of foreground terms", "A foreground more complex than trained"),
    "foreground_distance": ("Size of foreground coefficients", "A foreground far from its mean"),
    "signal_distance": ("Size of signal coefficients", "A signal unlike its training set"),
    "priors": ("Coefficients against their priors", "A grossly wrong foreground or systematic"),
    "structure": ("Odds for unmodelled structure", "A ripple, a resonance or interference"),
    "tension": ("Tension between data sets", "A signal that is not the same in all"),
}
# Results of version 0.2 have no ``fit.failures``. Their reason names each failure in these words.
_STORED_REASONS = {
    "chi2": "reduced chi2 is",
    "psi2": "psi2 is",
    "free_form": "free-form",
    "signal_terms": "signal terms",
    "foreground_terms": "foreground terms",
    "foreground_distance": "foreground weights",
    "priors": "foreground lies outside",
}
_NOTE = "The probability is the chance that a right model would do as badly."


def goodness_table(fit: dict[str, Any]) -> Table:
    """Lay out the tests in ``fit`` of a summary."""
    stored = [name for name, words in _STORED_REASONS.items() if words in fit["reason"]]
    failures = [] if fit["adequate"] else fit.get("failures", stored)
    results = dict.fromkeys(fit["doubts"], "in doubt") | dict.fromkeys(failures, "fails")
    rows = []
    for name, probability in fit["probabilities"].items():
        shown = f"{probability:.2g}" if probability >= 1e-6 else "< 1e-6"
        rows.append([*TESTS.get(name, (name, "")), shown, results.get(name, "passes")])
    return Table("Goodness of fit", ["test", "catches", "probability", "result"], rows, _NOTE)
