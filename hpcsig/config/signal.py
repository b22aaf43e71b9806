"""The signal: its model, priors and training set."""

from hpcsig.config.fields import Count, Priors, Section, key
from hpcsig.config.file_keys import CurveFile


class SignalTraining(CurveFile):
    curves: Count | None = key(
        None,
        "How many to draw, or the most to take from `file`. Default: 1e6 for "
        "`flattened_gaussian`, 2000 for a slow model, else 1e5.",
    )
    priors: Priors = key(dict, "Where the training set's priors differ from `signal.priors`.")


class Signal(Section):
    model: str | None = key(
        None, "`flattened_gaussian`, `turning_point`, `FILE.py:NAME` or `MODULE:NAME`."
    )
    priors: Priors = key(dict, "For each parameter. Default for a built-in model: the paper's.")
    units: dict[str, str] = key(dict, "Of your model's parameters, for tables and figures.")
    vectorized: bool = key(False, "Your model takes (n, 1) arrays and returns (n, F).")
    slow: bool | None = key(
        None, "Spread every call over the ranks, and make few. Default: true for a scalar model."
    )
    training: SignalTraining = key(SignalTraining, "")
    max_terms: Count | None = key(None, "Signal terms in the grid. Default: 50, or what fits.")
