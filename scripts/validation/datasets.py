"""Several data sets in one fit, and forecasts beside the chains that they stand for."""

import copy
from typing import Any

import numpy as np

import hpcsig
from hpcsig.config.source import read_config
from scripts.validation import tension
from scripts.validation.checks import Summary, coverage
from scripts.validation.page import Check, Part
from scripts.validation.runner import ROOT, Runner, render

CONFIGS = ROOT / "configs/datasets"
SUM, TWICE, FORECAST, RARE = 1e-6, 0.05, 0.1, 0.01
# With no noise drawn, and the nominal sky, the chains' width is free of chance.
QUIET = ("data.noise_factor=0", "data.experiment={sky: {uncertainty: none}}")
QUICK = {"calibration": {"realizations": 0}, "evidence": {"draws": 0}, "output": {"report": False}}
BARE = ("experiment.ionosphere=none", "experiment.ground=none", "experiment.gain_scatter=")
DRIFT = (CONFIGS / "design.yaml", *BARE, "components=", *QUIET)
FG1 = (ROOT / "configs/fg1.yaml", "data.noise_factor=0", "data.beam=[70, -20, 0]")
TOTAL_POWER = (*FG1, "experiment.rotation_angles=1", "experiment.stokes=I")
RIPPLE = "components.r.basis={kind: sinusoid, period: {uniform: [5, 30]}, prior_std: 0.05}"
EMULATOR = (
    "signal={model: globalemu, weights: '${HPCSIG_DATA}/emulators/T_release', priors: "
    "{Vc: {fixed: 16.5}, tau: {fixed: 0.06}, alpha: {fixed: 1.3}, nu_min: {fixed: 1}, "
    "Rmfp: {fixed: 30}}}"
)
CASES = {
    "The paper's FG1": FG1,
    "The paper's TP1": (ROOT / "configs/tp1.yaml", *FG1[1:]),
    "A drift scan": DRIFT,
    "With a gain": (*DRIFT, "experiment.gain_scatter=[0.05, 0.005]", "data.truth.gain_0=0"),
    "With a free ripple": (*FG1, RIPPLE, "data.truth.r_period=12"),
    "An emulator": (*FG1, "experiment.frequencies={start: 50, stop: 150, step: 2}", EMULATOR,
                    "data.truth={fstar: 0.05, fX: 1}"),
    "A faint, broad signal": (*DRIFT, "data.truth={A: -0.15, nu0: 70, w: 27, tau: 1}"),
}  # fmt: skip
# Each with its number of mock data.
CONSISTENT = {
    "The two antennas above": (CONFIGS / "coverage.yaml", 5000),
    "Three antennas under one sky; the last has one hour": (tension.THREE_ANTENNAS, 2000),
    "Four spectra with fixed bases and fitted noise": (tension.FIXED_BASES, 1000),
}
KNOWN = {
    "sky": "experiment.sky.uncertainty=none",
    "beam": "experiment.beam.uncertainty=none",
    "gain": "experiment.gain_scatter=",
    "ground": "experiment.ground.uncertainty=none",
    "ionosphere": "experiment.ionosphere={uncertainty: none}",
    "components": "components=",
    "no_noise": "experiment.hours=8e8",
}


def document(path: Any, *overrides: str) -> dict[str, Any]:
    """Return a config that does nothing but sample."""
    return read_config(path, [*overrides, "signal.training.curves=5000"]).document | QUICK


def chains(runner: Runner, name: str, config: dict[str, Any]) -> dict[str, float]:
    """Return the standard deviations in a run."""
    print(f"== {name}", flush=True)
    result = hpcsig.run(config, runner.output / "datasets" / name, resume=True, progress=False)
    return {name: found["std"] for name, found in result.summary["parameters"].items()}


def forecast(config: dict[str, Any], budget: bool = False) -> dict[str, Any]:
    """Return the section of a forecast."""
    found = hpcsig.forecast(config | {"forecast": {"budget": budget}}, progress=False)
    return found.summary["forecast"]


def worst(first: dict[str, float], second: dict[str, float]) -> float:
    """Return the ratio that is furthest from 1."""
    return max((first[name] / second[name] for name in first), key=lambda r: abs(np.log(r)))


def gap_from_sum() -> float:
    """Return the greatest gap between the EDGES seasons' joint ln L and the sum of their own."""
    config = read_config(CONFIGS / "edges-seasons.yaml").document
    joint, entries = hpcsig.build_posterior(config), config.pop("datasets").values()
    theta = joint.prior.draw(np.random.default_rng(0), 1000)
    total = sum(
        hpcsig.build_posterior(config | entry).log_likelihood(theta[:, [0, 1, 2, 3, 4 + index]])
        for index, entry in enumerate(entries)
    )
    return float(np.abs(joint.log_likelihood(theta) - total).max())


def twice(config: dict[str, Any], apart: bool = False) -> dict[str, Any]:
    """Give an antenna twice, for half of its time. If `apart`, each has a sky of its own."""
    data = {key: value for key, value in config["data"].items() if key != "truth"}
    first = {"data": data, "experiment": config["experiment"] | {"hours": 400}}
    second = copy.deepcopy(first)
    if apart:
        second["experiment"]["sky"]["spectral_index"] = -2.500001
    rest = {key: value for key, value in config.items() if key not in ("experiment", "components")}
    return rest | {
        "data": {"truth": config["data"]["truth"]},
        "datasets": {"a": first, "b": second},
    }


def tensions() -> dict[str, Any]:
    """Return how uniform the tension is in each ensemble, and in each 500 of the first."""
    cases = CONSISTENT | {"tails": (tension.PAPERS_BEAMS, 2000)}
    chances = {name: tension.ensemble(*case) for name, case in cases.items()}
    judged = {n: {key: tension.judged(p) for key, p in own.items()} for n, own in chances.items()}
    first = next(iter(chances.values()))["all"].reshape(-1, 500)
    return {
        "tails": judged.pop("tails"),
        "consistent": judged,
        "blocks": [tension.judged(each)["p"] for each in first],
        "kurtosis": tension.kurtosis(tension.PAPERS_BEAMS),
    }


def checks(runs: dict[str, Summary], found: dict[str, Any]) -> list[Check]:
    """One row for each claim."""
    anchor, halves = "several-data-sets", max(abs(ratio - 1) for ratio in found["twice"].values())
    uniform = [own["all"]["p"] for own in found["consistent"].values()]
    mocks = sum(own["all"]["count"] for own in found["consistent"].values())
    tails = found["tails"]["all"]
    seasons, cases = runs["edges-seasons"]["tension"]["probability"], found["cases"].values()
    trusted = max(abs(case["ratio"] - 1) for case in cases if case["gaussian"])
    rows = max(abs(row["ratio"] - 1) for row in found["budget"].values())
    warned = sum(not case["gaussian"] for case in cases)
    return [
        Check("Independent data sets add", anchor, f"ln L within {SUM:g} of the sum",
              f"{found['sum']:.1g}", found["sum"] < SUM),
        Check("One antenna twice, for half the time", anchor, f"Errors within {TWICE:.0%}",
              f"{halves:.1%}", halves < TWICE),
        coverage("Two antennas on different grids", anchor, [runs["coverage"]]),
        Check("Tension in consistent data", "tension", f"Uniform, with p above {RARE}",
              f"p = {min(uniform):.2g} at least, in {mocks:,} fits", min(uniform) > RARE),
        Check("The same, for foregrounds that are far from Gaussian", "tension",
              f"Uniform, with p above {RARE}",
              f"p = {tails['p']:.1g}; {tails['rejected']:.1%} rejected", tails["p"] > RARE),
        Check("Tension between the EDGES seasons", "tension", f"Probability under {RARE}",
              f"{seasons:.0e}", seasons < RARE),
        Check("Forecasts beside chains", "forecasts", f"Within {FORECAST:.0%}, or warned of",
              f"{trusted:.1%}; {warned} of {len(cases)} warned of", trusted < FORECAST),
        Check("The error budget beside chains", "forecasts", f"Each row within {FORECAST:.0%}",
              f"{rows:.1%}", rows < FORECAST),
    ]  # fmt: skip


def section(runner: Runner) -> Part:
    """Run the configs in configs/datasets, and a pair of jobs for each comparison."""
    found: dict[str, Any] = {"cases": {}, "twice": {}, "budget": {}, "sum": gap_from_sum()}
    for index, (name, case) in enumerate(CASES.items()):
        config = document(*case)
        own, sampled = forecast(config), chains(runner, f"case-{index}", config)
        errors = {parameter: each["std"] for parameter, each in own["parameters"].items()}
        found["cases"][name] = {"ratio": worst(errors, sampled), "gaussian": own["gaussian"]}
        print(found["cases"][name], flush=True)
        if case in (FG1, DRIFT):
            found["twice"][name] = worst(chains(runner, f"twice-{index}", twice(config)), sampled)
        if case is DRIFT:
            found["apart"] = worst(chains(runner, "apart", twice(config, apart=True)), sampled)
    halves = chains(runner, "twice-total", twice(config := document(*TOTAL_POWER)))
    found["twice"]["FG1's total power alone"] = worst(halves, chains(runner, "total", config))
    design = CONFIGS / "design.yaml", *QUIET
    budget = forecast(document(*design), budget=True)["budget"]
    for row, change in KNOWN.items():
        sampled = chains(runner, f"known-{row}", document(*design, change))
        ratio = worst(budget[row], sampled)
        found["budget"][row] = {"ratio": ratio, "forecast": budget[row], "chains": sampled}
    found |= tensions()
    runs = {
        name: runner.run(f"datasets/{name}", command, CONFIGS / f"{name}.yaml")
        for name, command in (("coverage", "coverage"), ("edges-seasons", "run"))
    }
    return Part(render("datasets", runs=runs, **found), checks(runs, found))
