"""The pipeline from Python."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hpcsig.commands.forecast import plan_forecast
from hpcsig.commands.run import plan_run
from hpcsig.config.source import Source, read_config
from hpcsig.doing import narrated
from hpcsig.errors import InputError
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.job.lifecycle import Options, Plan, execute
from hpcsig.notebook import Result, load
from hpcsig.parallel.environment import is_parallel_launch
from hpcsig.parallel.launch import load_mpi, one_thread, with_team
from hpcsig.parallel.team import Team
from hpcsig.pipeline.start import draw_prior_samples, prepare
from hpcsig.pipeline.summed import reduce_observation
from hpcsig.pipeline.training import train_without_signal
from hpcsig.problem.build import build_problem
from hpcsig.store.folder import RESULT, as_begun
from hpcsig.store.late_files import once_visible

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
    return _executed(plan_run, config, options, processes)


def forecast(
    config: ConfigLike,
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    force: bool = False,
    processes: int = 1,
    progress: bool = True,
) -> Result:
    """Do what ``hpcsig forecast`` does, and return the result. The arguments are :func:`run`'s.

    The errors are in ``result.summary["forecast"]``. With no `output`, nothing is kept on disk.
    """
    if output is not None:
        options = Options(Path(output).absolute(), resume, force, progress)
        return _executed(plan_forecast, config, options, processes)
    if is_parallel_launch() and load_mpi().COMM_WORLD.size > 1:
        raise InputError("under MPI, every rank reads the forecast from its folder. Give output.")

    def plan(source: Source) -> Plan:
        return plan_forecast(source.changed("output.report", False, "forecast:"))

    with TemporaryDirectory() as folder:
        options = Options(Path(folder), show_progress=progress, is_kept=False)
        return _executed(plan, config, options, processes)


def _executed(
    plan_of: Callable[[Source], Plan], config: ConfigLike, options: Options, processes: int
) -> Result:
    if not isinstance(config, Mapping):
        options = replace(options, config=Path(config).expanduser().absolute())

    def work(team: Team) -> None:
        with narrated(options.show_progress):
            source = read_config(config)
            plan = plan_of(as_begun(source, options.output) if options.resume else source)
        execute(plan, options, team)

    with_team(work, processes)
    once_visible(options.output / RESULT)
    return load(options.output)


def build_posterior(config: ConfigLike) -> Posterior:
    """Return the posterior of `config`'s data, for any sampler. This process works alone.

    Its likelihood is not truncated, so it holds everywhere in the prior.
    """
    with one_thread():
        problem = build_problem(read_config(config)).observed
        model, prior = problem.parametric()
        reduced = reduce_observation(train_without_signal(Team(), problem))
        if problem.datasets.systematics.has_processes:
            reduced = prepare(reduced, model, draw_prior_samples(problem, model)).reduced
        return Posterior(model, prior, reduced.likelihood)
