"""Effective samples per CPU second, beside emcee and Cobaya.

Every sampler gets the same compiled likelihood and the same starting points, and is judged by
the bulk ESS of its worst parameter. Times include warm-up. Ours also includes its diagnostics,
which the others are spared.
"""

import itertools
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cobaya
import emcee
import numpy as np

from benchmarks.common import CASES, interleaved, number, set_up, spread, table
from hpcsig.arrays import Array
from hpcsig.inference import diagnose
from hpcsig.inference.mcmc.metropolis import Walkers
from hpcsig.inference.mcmc.sampler import LocalRunner, drive
from hpcsig.inference.mcmc.state import SamplerSettings
from hpcsig.inference.optimize.optima import first_points
from hpcsig.pipeline.start import Prepared

REPEATS = 5
LEAST_SECONDS = 0.5
WARM_UP = 0.05  # of a peer's steps; the starts are already close to the posterior
_seeds = itertools.count(1)


def ours(prepared: Prepared, method: str) -> Array:
    """Sample with the default settings, to the default stopping rule."""
    first = prepared.state.walkers
    walkers = Walkers.at(first.points, first.log_prob, next(_seeds))
    finder = prepared.mode_finder if method == "mixture" else None
    runner = LocalRunner(prepared.posterior)
    outcome = drive(
        replace(prepared.state, walkers=walkers), SamplerSettings(method=method), runner, finder
    )
    assert outcome.converged
    return runner.draws().theta.mT


def with_emcee(prepared: Prepared, starts: Array, moves: object, steps: int) -> Array:
    """Sample with emcee, vectorised."""
    sampler = emcee.EnsembleSampler(
        *starts.shape, prepared.posterior.log_prob, moves=moves, vectorize=True
    )
    random_state = np.random.RandomState(next(_seeds)).get_state()
    sampler.run_mcmc(emcee.State(starts, random_state=random_state), steps)
    return sampler.get_chain(discard=int(WARM_UP * steps)).swapaxes(0, 1)


def with_cobaya(prepared: Prepared, covariance: Array, samples: int) -> Array:
    """Sample with Cobaya's MCMC, given the posterior's own covariance as its proposal."""
    posterior, start = prepared.posterior, prepared.state.walkers.points[0]
    names, stds = list(posterior.names), np.sqrt(np.diag(covariance))
    # Our log_prob holds the prior already, so Cobaya's own is a flat box around it.
    low = np.maximum(posterior.prior.low, start - 100 * stds)
    high = np.minimum(posterior.prior.high, start + 100 * stds)
    info = {
        "likelihood": {
            "ours": {
                "external": lambda **theta: posterior.log_prob([theta[name] for name in names]),
                "input_params": names,
            }
        },
        "params": {
            name: {"prior": {"min": low[i], "max": high[i]}, "ref": start[i]}
            for i, name in enumerate(names)
        },
        "sampler": {
            "mcmc": {
                "covmat": covariance,
                "covmat_params": names,
                "max_samples": samples,
                "learn_proposal": False,
                "learn_every": 10**9,
                "measure_speeds": False,
                "seed": next(_seeds),
            }
        },
        "debug": logging.ERROR,
    }
    chain = cobaya.run(info, no_mpi=True)[1].products()["sample"].data
    draws = np.repeat(chain[names].to_numpy(float), chain["weight"].to_numpy(int), axis=0)
    return draws[None, int(WARM_UP * len(draws)) :]


def _measure(sampler: Callable[[], Array]) -> tuple[float, Array, Array, Array]:
    """Make whole runs, each with its own warm-up, until they have taken long enough to time."""
    seconds, runs = 0.0, []
    while seconds < LEAST_SECONDS:
        began = time.process_time()
        runs.append(sampler())
        seconds += time.process_time() - began
    ess = np.array(
        [[diagnose(column).ess_bulk for column in np.moveaxis(run, 2, 0)] for run in runs]
    )
    draws = np.concatenate([run.reshape(-1, run.shape[2]) for run in runs])
    return ess.min(axis=1).sum() / seconds, draws.mean(axis=0), draws.std(axis=0), ess.sum(axis=0)


def compare(case: str) -> None:
    """Print one case's table."""
    _, prepared = set_up(case)
    posterior, moves = prepared.posterior, emcee.moves
    few = prepared.state.walkers.points
    arguments = posterior.model, posterior.prior, posterior.likelihood, prepared.start.optima
    many = first_points(*arguments, 512, np.random.default_rng(0))[0]
    covariance = np.cov(np.concatenate(ours(prepared, "mixture")).T)
    steps = 3000 if case == "TP1" else 1000
    snooker = [(moves.DEMove(), 0.8), (moves.DESnookerMove(), 0.2)]
    samplers = {
        "hpcsig": partial(ours, prepared, "mixture"),
        "hpcsig, `method: metropolis`": partial(ours, prepared, "metropolis"),
        "emcee, stretch, 64 walkers": partial(with_emcee, prepared, few, None, 2 * steps),
        "emcee, DE, 64 walkers": partial(with_emcee, prepared, few, moves.DEMove(), steps),
        "emcee, DE, 512 walkers": partial(with_emcee, prepared, many, moves.DEMove(), steps),
        "emcee, DE and snooker, 64 walkers": partial(with_emcee, prepared, few, snooker, steps),
        "emcee, KDE, 64 walkers": partial(with_emcee, prepared, few, moves.KDEMove(), steps),
        "emcee, KDE, 512 walkers": partial(with_emcee, prepared, many, moves.KDEMove(), steps // 3),
        "Cobaya": partial(with_cobaya, prepared, covariance, 4 * steps),
    }
    found = interleaved({name: partial(_measure, s) for name, s in samplers.items()}, REPEATS)
    columns = {
        name: [np.array(part) for part in zip(*runs, strict=True)] for name, runs in found.items()
    }
    rate = {name: np.median(parts[0]) for name, parts in columns.items()}
    _, our_mean, our_std, our_ess = columns["hpcsig"]
    rows = []
    for name, (rates, mean, std, ess) in columns.items():
        error = our_std.mean(axis=0) * np.sqrt(1 / ess.sum(axis=0) + 1 / our_ess.sum(axis=0))
        shift = np.abs((mean.mean(axis=0) - our_mean.mean(axis=0)) / error).max()
        width = np.abs(std.mean(axis=0) / our_std.mean(axis=0) - 1).max()
        agreement = f"{shift:.1f}σ, {width:.1%}" + (
            "" if shift < 4 and width < 0.1 else ": **disagrees**"
        )
        rows.append([name, spread(rates), number(rate["hpcsig"] / rate[name]), agreement])
    header = ["Sampler", "ESS per CPU second", "hpcsig is faster by", "Worst gap in mean, width"]
    table(f"Samplers on {case}", header, rows)
    best = max(value for name, value in rate.items() if name.startswith("emcee"))
    ratios = [
        ["emcee's best", number(rate["hpcsig"] / best)],
        ["Cobaya", number(rate["hpcsig"] / rate["Cobaya"])],
    ]
    table(f"Our ESS per CPU second on {case}, over theirs", ["Against", "Ratio"], ratios)


def main() -> None:
    """Compare on both cases."""
    for case in CASES:
        compare(case)


if __name__ == "__main__":
    main()
