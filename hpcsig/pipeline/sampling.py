"""Steps 2 and 3: over the team for a run, or in one process for one fit of many."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.mcmc.sampler import LocalRunner, Outcome, drive
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.job.job import Job
from hpcsig.parallel import stop
from hpcsig.pipeline.chains import run_chains
from hpcsig.pipeline.model_calls import Counted, compile_kernels, spread_model
from hpcsig.pipeline.other_evidence import beside_no_signal
from hpcsig.pipeline.start import Prepared, draw_prior_samples, prepare
from hpcsig.pipeline.summed import Reduced
from hpcsig.store.pieces import ChainFiles
from hpcsig.streams import Purpose, stream

COMPARISON_STEPS = 20_000  # a fit that is shown for comparison must not hold up the real one
# A run's draws stay in files. So many are read back, with no fewer from each chain.
_SAMPLES = 8192
_FEWEST_A_CHAIN = 8
_GAUSSIAN_SAMPLES = 4096  # that stand for chains which would cost too much


@dataclass(frozen=True)
class Sampled:
    """A posterior, as its chains have found it.

    Attributes
    ----------
    prepared, outcome
        How the chains began, and how they ended.
    samples, best
        Draws (n, d) from them, and the one with the highest posterior (d,).
    model
        It counts the calls that are made from here on.
    files, descriptions
        If the team ran the chains: all their draws, and each parameter's figures from those.
    """

    prepared: Prepared
    outcome: Outcome
    samples: Array
    best: Array
    model: Counted
    prior_samples: PriorSamples
    files: ChainFiles | None = None
    descriptions: list[dict[str, Any]] = field(default_factory=list)

    def outputs(self, count: int) -> Array:
        """Return the model's output at up to `count` of the samples."""
        return self.model(self.samples[spread_indices(len(self.samples), count)])


def sample_on_team(job: Job, reduced: Reduced) -> Sampled:
    """Sample with the whole team, from the job's checkpoint if it has chains."""
    problem = reduced.problem
    model = spread_model(job, problem)
    with job.timed("start"):
        job.progress.update("start", 0)
        prior_samples = reduced.trained.prior_samples or draw_prior_samples(problem, model)
        prepared = beside_no_signal(job, reduced, lambda: prepare(reduced, model, prior_samples))
        compile_kernels()
    with job.timed("sample"):
        settings = problem.settings.chains.sampler
        chains = run_chains(job, prepared.posterior, prepared.state, settings, prepared.mode_finder)
    files = chains.files
    picks = spread_indices(len(files.kept), max(_SAMPLES // files.chains, _FEWEST_A_CHAIN))
    return Sampled(
        prepared=prepared,
        outcome=chains.outcome,
        samples=files.take(picks).samples,
        best=files.best(),
        model=Counted(model),
        prior_samples=prior_samples,
        files=files,
        descriptions=chains.descriptions,
    )


def sample_alone(reduced: Reduced, most_steps: float = math.inf) -> Sampled:
    """Sample in this process, with at most so many steps of each chain, and save nothing."""
    problem = reduced.problem
    model, _ = problem.parametric()
    prior_samples = reduced.trained.prior_samples or draw_prior_samples(problem, model)
    prepared = prepare(reduced, model, prior_samples)

    settings = problem.settings.chains.sampler
    settings = replace(settings, max_steps=int(min(settings.max_steps, most_steps)))
    runner = LocalRunner(prepared.posterior, stop.poll)
    outcome = drive(prepared.state, settings, runner, prepared.mode_finder)
    draws = runner.draws()
    return Sampled(prepared, outcome, draws.samples, draws.best, Counted(model), prior_samples)


def plain_samples(sampled: Sampled) -> Array:
    """Return draws (n, d) of the same posterior without its processes.

    For a costly model, the Gaussian of the Fisher matrix stands in for chains.
    """
    plain = sampled.prepared.reduced.without_processes()
    plain = replace(plain, trained=replace(plain.trained, prior_samples=sampled.prior_samples))
    if not plain.problem.settings.signal.pace.is_costly:
        return sample_alone(plain, COMPARISON_STEPS).samples

    prepared = prepare(plain, sampled.model, sampled.prior_samples)
    mean = prepared.start.optima.means[0]
    factor = prepared.start.optima.factors[0]
    normals = stream(plain.seed, Purpose.START).standard_normal((_GAUSSIAN_SAMPLES, len(mean)))
    prior = prepared.posterior.prior
    points = (mean + normals @ factor.T).clip(prior.low, prior.high)
    return prepared.posterior.coordinates.natural(points)
