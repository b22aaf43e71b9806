"""The cost of a chain's step and of a linear fit, on one core, beside the textbook's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numba
import numpy as np
import scipy.linalg

from benchmarks.common import cpu_seconds, interleaved, new_job, number, set_up, spread, table
from hpcsig.arrays import Array
from hpcsig.inference import Posterior, SamplerSettings
from hpcsig.inference.mcmc.metropolis import advance
from hpcsig.inference.mcmc.sampler import LocalRunner, drive
from hpcsig.inference.mcmc.warm_up import WarmUp
from hpcsig.jit import split_exp
from hpcsig.linear.components import expand
from hpcsig.pipeline.calibration import calibrate
from hpcsig.pipeline.start import Prepared
from hpcsig.pipeline.training import Trained

REPEATS = 7


def textbook_chi2(trained: Trained, curve: Array) -> float:
    """Project all the channels of the residual on each group's modes."""
    (trained_part,) = trained.parts
    observation, total = trained_part.observation, 0.0
    residual = (observation.data - observation.signal_weight[:, None] * curve) / observation.error
    for component in trained_part.foreground:
        basis, part = component.basis, residual[component.spectra].ravel()
        weights = basis.modes @ part
        left = part - weights @ basis.modes
        total += left @ left + ((weights - basis.prior_mean) ** 2 / (1 + basis.prior_std**2)).sum()
    return total


def textbook_step(trained: Trained, prepared: Prepared, steps: int = 500) -> float:
    """Return the seconds of its likelihood alone; the proposal and the prior are not charged."""
    model, point = prepared.posterior.model, prepared.start.optima.means[:1]
    return (
        cpu_seconds(lambda: [textbook_chi2(trained, model(point)[0]) for _ in range(steps)]) / steps
    )


def textbook_grid(trained: Trained) -> float:
    """Solve each cell afresh, in the cheapest textbook way: by its normal equations."""
    (part,), step = trained.parts, trained.linear_step
    observation = part.observation
    signal = (step.signal.basis.modes / observation.signal_precision)[
        :, None
    ] * observation.expansion
    data = observation.whiten(observation.data).ravel()
    total = 0.0
    for terms in step.model.foreground_counts:
        foreground = expand([c.truncated(terms) for c in part.foreground], observation.data.shape)
        design = np.concatenate([foreground, signal]).reshape(-1, data.size)
        for count in len(foreground) + step.model.signal_counts:
            total += cpu_seconds(partial(_solve, design[:count], data))
    return total


def _solve(design: Array, data: Array) -> float:
    residual = data - scipy.linalg.solve(design @ design.T, design @ data, assume_a="sym") @ design
    return residual @ residual


def our_step(
    prepared: Prepared, chains: int, method: str = "mixture", compiled: bool = True
) -> Callable[[], float]:
    """Return a timer of whole steps, from the random numbers to the stored draw."""
    own, settings = prepared.posterior, SamplerSettings(method=method)
    state = drive(prepared.state, settings, LocalRunner(own)).state
    window = replace(
        WarmUp.of(state, settings).plan(), draws=(8000 if compiled else 100) // chains + 100
    )
    posterior = Posterior(own.model, own.prior, own.likelihood, compiled)
    step = partial(advance, posterior, window, state.walkers[range(chains)])
    return lambda: cpu_seconds(step) / (chains * window.draws * window.thin)


def against_the_textbook() -> None:
    """Print the step and grid tables for TP1."""
    trained, prepared = set_up("TP1")
    steps = interleaved(
        {
            "textbook": partial(textbook_step, trained, prepared),
            "64 chains": our_step(prepared, 64),
            "1 chain": our_step(prepared, 1),
            "64 chains, `method: metropolis`": our_step(prepared, 64, "metropolis"),
            "the same, `compiled: false`": our_step(prepared, 64, "metropolis", compiled=False),
        },
        REPEATS,
    )
    textbook = np.median(steps["textbook"])
    rows = []
    for name, seconds in steps.items():
        ratio = textbook / np.median(seconds)
        rows.append([name, spread(1e6 * np.array(seconds)), number(ratio)])
    table("A step of a TP1 chain", ["Step", "µs", "Times cheaper"], rows)

    unfactorised = replace(trained, linear_step=replace(trained.linear_step))
    fits = cpu_seconds(lambda: calibrate(new_job(), [unfactorised]))
    grid = textbook_grid(trained)
    header = ["One textbook 50 × 40 grid, s", "5,000 of our fits, simulation included, s", "Ratio"]
    table("The linear fit", header, [[number(grid), number(fits), number(grid / fits)]])
    _accuracy()


def _accuracy() -> None:
    rows = []
    for case, hours in ((case, hours) for case in ("TP1", "FG1") for hours in (800, 100_000)):
        trained, prepared = set_up(case, f"experiment.hours={hours}", "signal.training.curves=1e4")
        posterior, runner = prepared.posterior, LocalRunner(prepared.posterior)
        drive(prepared.state, SamplerSettings(), runner)
        theta, log_prob = runner.draws().samples, runner.draws().log_prob.ravel()
        dense = (
            prepared.reduced.likelihood.constant
            - np.array([textbook_chi2(trained, c) for c in posterior.model(theta)]) / 2
        )
        error = np.abs(log_prob - posterior.prior.log_density(theta) - dense).max()
        rows.append([case, f"{hours:,}", len(posterior.likelihood.losses), number(error)])
    table(
        "ln L against the textbook's, over every draw",
        ["Case", "Hours", "Rank kept", "Largest error"],
        rows,
    )


@numba.njit(fastmath={"contract"})
def _exponentials(values: Array, out: Array, repeats: int) -> None:
    for repeat in range(repeats):
        for i in range(values.size):
            scale, series = split_exp(values[i] - repeat * 1e-9)
            out[i] += scale + scale * series


def rates() -> Array:
    """Return this core's best flops, exponentials and normal random numbers a second."""
    (matrix, other), values = np.ones((2, 1000, 1000)), -np.linspace(0, 50, 512)
    flops = 2e9 / min(cpu_seconds(lambda: matrix @ other) for _ in range(5))
    exps = 512e4 / min(
        cpu_seconds(lambda: _exponentials(values, np.zeros(512), 10**4)) for _ in range(5)
    )
    rng = np.random.Generator(np.random.SFC64(0))
    normals = 1e6 / min(cpu_seconds(lambda: rng.standard_normal(10**6)) for _ in range(5))
    return np.array([flops, exps, normals])


def machine_limit() -> None:
    """Print what the arithmetic of a step would cost at this core's best rates."""
    (flops, exps, normals), rows = rates(), []
    for case, model_flops, model_exps in (("TP1", 7, 0), ("FG1", 7, 2)):  # for each channel
        _, prepared = set_up(case, "signal.training.curves=1e4")
        rank, channels = prepared.posterior.likelihood.losses.shape
        work = (
            channels * (model_flops + 6 + 2 * rank),
            channels * model_exps,
            len(prepared.posterior.names) + 2,
        )
        limit = np.dot(work, 1 / np.array([flops, exps, normals]))
        timer = our_step(prepared, 64)
        measured = np.median([timer() for _ in range(REPEATS)])
        rows.append(
            [case, *work, number(1e6 * limit), number(1e6 * measured), number(measured / limit)]
        )
    title = (
        f"The machine's limit: {flops / 1e9:.0f} GFLOP/s, {exps / 1e9:.1f} G exp/s, "
        f"{normals / 1e9:.2f} G random numbers/s"
    )
    table(
        title, ["Case", "Flops", "Exps", "Random numbers", "Limit, µs", "Step, µs", "Ratio"], rows
    )


def growth() -> None:
    """Print how a TP1 step and the set-up grow with the problem."""
    rows = []
    for name, override in {
        "191 channels, 96 spectra, 40 modes": "seed=1",
        "761 channels": "experiment.frequencies.step=0.25",
        "960 spectra": "experiment.rotation_angles=60",
        "160 modes": "foreground.marginalized_terms=160",
    }.items():
        made = []
        seconds = cpu_seconds(lambda: made.append(set_up("TP1", override)[1]))  # noqa: B023
        rows.append([name, number(seconds), our_step(made[0], 64)])
    steps = interleaved({name: timer for name, _, timer in rows}, REPEATS)
    rows = [[name, seconds, spread(1e6 * np.array(steps[name]))] for name, seconds, _ in rows]
    table("Growth with the problem", ["TP1 with", "Set-up, s", "Step, µs"], rows)


def main() -> None:
    """Print every table."""
    against_the_textbook()
    machine_limit()
    growth()


if __name__ == "__main__":
    main()
