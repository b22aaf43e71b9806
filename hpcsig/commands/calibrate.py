"""``hpcsig calibrate``: the calibration of the linear fit's band, with no chains."""

from hpcsig.commands.training import calibrate_and_record, train_and_test
from hpcsig.config.source import Source
from hpcsig.errors import InputError
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.job.record import Record
from hpcsig.pipeline.training import train_folds
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem


def plan_calibrate(source: Source) -> Plan:
    """Check the input of ``hpcsig calibrate``."""
    problem = build_problem(source, for_linear_step=True)
    if obstacle := problem.obstacle_to_calibration():
        remedy = "Give ten or more curves to train on"
        if problem.signal and problem.obstacle_to_linear_step():
            remedy = "Give each data set a number for its noise, or use `coverage`"
        raise InputError(f"{source.name}: cannot calibrate: {obstacle}. {remedy}.")
    if not problem.settings.linear.realizations:
        raise InputError(f"{source.name}: calibration.realizations is 0. Ask for some.")
    return Plan.of("calibrate", problem, _calibrate)


def _calibrate(job: Job, record: Record, problem: Problem) -> str:
    trained = train_and_test(job, record, problem, with_linear_step=True)
    calibrate_and_record(job, record, problem, train_folds(job, problem, trained))
    return "done"
