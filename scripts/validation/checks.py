"""Checks that several parts make."""

from collections.abc import Iterable
from typing import Any

from scripts.validation.page import Check

Summary = dict[str, Any]
WRONG = 4.0  # sigma: the distance from the truth at which `hpcsig coverage` counts a fit as misled
CDF_GAP = 0.025  # it moves the median of a Gaussian by 0.06 sigma
LN_Z_GAP = 0.3  # it changes odds by a third, which alters no conclusion


def coverage(what: str, anchor: str, runs: Iterable[Summary], control: bool = False) -> Check:
    """Sum up coverage jobs. Each must pass its test, or fail it if it is a `control`."""
    jobs = [run["coverage"] for run in runs]
    shares = [100 * found["within_95"] for job in jobs for found in job["parameters"].values()]
    found = f"{min(shares):.1f}–{max(shares):.1f}% in {sum(job['fits'] for job in jobs):,} fits"
    limit = "Fails the coverage test" if control else "Coverage near 95%"
    return Check(what, anchor, limit, found, all(job["calibrated"] != control for job in jobs))


def agreement(what: str, anchor: str, cdf: float, ln_z: float, unconverged: int) -> Check:
    """Judge the worst gaps from a reference, in a marginal CDF and in ln Z."""
    limit = f"Converged; CDFs within {CDF_GAP}, and ln Z within {LN_Z_GAP}"
    found = f"{unconverged} unconverged; {cdf:.3f} and {ln_z:.2f}"
    return Check(what, anchor, limit, found, not unconverged and cdf < CDF_GAP and ln_z < LN_Z_GAP)
