"""``hpcsig calibrate``: the calibration of the linear fit's band, with no chains."""

from hpcsig.config.source import Source
from hpcsig.errors import InputError
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.pipeline.calibration import calibrate, train_folds
from hpcsig.pipeline.findings.training import record_training
from hpcsig.pipeline.training import train
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem


def plan_calibrate(source: Source) -> Plan:
    """Check the input of ``hpcsig calibrate``."""
    problem = build_problem(source)
    if obstacle := problem.obstacle(needs_training=True):
        remedy = "Use `coverage`" if problem.has_datasets else "Give ten or more curves to train on"
        raise InputError(f"{source.name}: cannot calibrate: {obstacle}. {remedy}.")
    if not problem.settings.realizations:
        raise InputError(f"{source.name}: calibration.realizations is 0. Ask for some.")
    return Plan.of("calibrate", problem, _calibrate_alone)


def _calibrate_alone(job: Job, problem: Problem) -> str:
    trained = train(job, problem)
    record_training(job, trained)
    calibrate(job, problem, train_folds(job, problem, trained))
    return "done"
