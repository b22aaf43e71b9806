"""Step 1: bases from training sets, and the linear fit. Plain arrays in K and MHz."""

from hpcsig.linear.analytic import analytic_modes
from hpcsig.linear.basis import Basis, fixed_basis, train_basis
from hpcsig.linear.bias import bias_statistic
from hpcsig.linear.components import Component, train_foreground, train_signal
from hpcsig.linear.fit import LinearModel
from hpcsig.linear.fit_records import LinearFit
from hpcsig.linear.observation import Observation

__all__ = [
    "Basis",
    "Component",
    "LinearFit",
    "LinearModel",
    "Observation",
    "analytic_modes",
    "bias_statistic",
    "fixed_basis",
    "train_basis",
    "train_foreground",
    "train_signal",
]
