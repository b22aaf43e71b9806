"""How ``run``, ``calibrate`` and ``coverage`` begin: with training, and with its calibration."""

from hpcsig.arrays import Array
from hpcsig.job.job import Job
from hpcsig.job.record import Record
from hpcsig.pipeline.calibration import calibrate
from hpcsig.pipeline.foreground import HeldOutTest, check_foreground
from hpcsig.pipeline.record.datasets import record_training
from hpcsig.pipeline.record.linear import record_calibration
from hpcsig.pipeline.training import Trained, train
from hpcsig.problem.problem import Problem


def train_and_test(job: Job, record: Record, problem: Problem, with_linear_step: bool) -> Trained:
    """Train the bases, test each foreground on curves that were held out, and record it all."""
    trained = train(job, problem, with_linear_step)
    with job.timed("train"):
        tests: list[HeldOutTest | None] = [
            check_foreground(job.team, problem, each.part, each.foreground, job.memo)
            if each.dataset.foreground
            else None
            for each in trained.parts
        ]
        record_training(record, trained, tests)
    return trained


def can_calibrate(problem: Problem) -> bool:
    """Tell whether the config asks for a calibration that can be made."""
    return problem.settings.linear.realizations > 0 and not problem.obstacle_to_calibration()


def calibrate_and_record(job: Job, record: Record, problem: Problem, folds: list[Trained]) -> Array:
    """Calibrate the linear fit's band, record it, and return the record of each realisation."""
    calibration = calibrate(job, folds)
    record_calibration(record, problem, calibration)
    return calibration
