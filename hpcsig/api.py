"""The pipeline from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.commands.run import plan_run
from hpcsig.config.source import read_config
from hpcsig.doing import narrated
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.job.lifecycle import Options, execute
from hpcsig.parallel.launch import one_thread, with_team
from hpcsig.parallel.team import Team
from hpcsig.pipeline.foreground import train_foreground
from hpcsig.pipeline.reduced import Reduced
from hpcsig.pipeline.start import draw_prior_samples, prepare
from hpcsig.pipeline.trained import Trained
from hpcsig.pipeline.training import train_components
from hpcsig.problem.build import build_problem
from hpcsig.store.folder import as_begun
from hpcsig.store.results import Result, load

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]


def run(
    config: ConfigLike,
    output: str | os.PathLike[str],
    *,
    resume: bool = False,
    force: bool = False,
    processes: int = 1,
    progress: bool = True,
) -> Result:
    """Do what ``hpcsig run`` does, and return the result.

    `config` is the path of a YAML file, or a mapping whose paths are relative to the current
    folder. Under an MPI launcher, call this on every rank. Look at ``result.summary["status"]``:
    chains that did not converge raise no exception.

    Raises
    ------
    InputError
        If the config, a file or the output folder cannot be used.
    ModelError
        If the user's signal model raises an exception.
    """
    options = Options(Path(output).absolute(), resume, force, progress)

    def work(team: Team) -> None:
        with narrated(progress):
            source = read_config(config)
            plan = plan_run(as_begun(source, options.output) if resume else source)
        execute(plan, options, team)

    with_team(work, processes)
    return load(options.output)


def build_posterior(config: ConfigLike) -> Posterior:
    """Return the posterior of `config`'s data, for any sampler. This process works alone.

    Its likelihood is not truncated, so it holds everywhere in the prior.
    """
    with one_thread():
        problem = build_problem(read_config(config)).observed
        model, prior = problem.parametric()
        bases = train_foreground(Team(), problem), train_components(problem.dataset)
        trained = Trained(problem, None, *bases, np.empty(0), 0)
        reduced = Reduced.observed(trained)
        if trained.systematics.processes:
            reduced = prepare(reduced, model, draw_prior_samples(problem, model)).reduced
        return Posterior(model, prior, reduced.likelihood)
