"""``hpcsig compare``: finished runs of one data set, ranked by their evidences."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from hpcsig.config.schema import Output
from hpcsig.errors import InputError
from hpcsig.files import checksum
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Options, Plan, execute
from hpcsig.job.record import Record
from hpcsig.parallel.team import Team
from hpcsig.pipeline.comparable import different_data, different_flat_priors
from hpcsig.pipeline.record.comparison import record_comparison
from hpcsig.report.tables.runs import run_labels
from hpcsig.report.tables.terminal import describe
from hpcsig.store.folder import Identity
from hpcsig.store.results import Result, load_sample


def compare(args: Namespace) -> None:
    """Write the comparison in a folder of its own, and print it."""
    results = _gather(args.folders)
    if len(results) < 2:
        raise InputError("there is nothing to compare one run with. Give two or more, or a sweep.")
    if obstacle := different_data(results) or different_flat_priors(results):
        raise InputError(f"{obstacle}.")
    inputs = {
        name: {"path": str(result.path.resolve()), "sha256": checksum(result.path)}
        for name, result in results.items()
    }
    first, *_ = results.values()
    config = {"seed": first.summary["seed"], "output": Output().model_dump()}
    labels = {name: label for result in results.values() for name, label in result.labels.items()}
    work = partial(_compare, results=results)
    plan = Plan(Identity("compare", config, inputs), work, first.summary["sky"], labels, [])
    output = args.output.absolute()
    if output.resolve() in [*_folders(results), *map(Path.resolve, args.folders)]:
        raise InputError(f"{args.output} holds one of the runs. Choose another folder with -o.")
    print(describe(execute(plan, Options(output, force=args.force, show_progress=False), Team())))


def _folders(results: dict[str, Result]) -> list[Path]:
    return [result.path.resolve().parent for result in results.values()]


def _gather(folders: list[Path]) -> dict[str, Result]:
    """Name each run by its folder, and each of a sweep's by its values."""
    results: dict[str, Result] = {}
    are_distinct = len({folder.resolve().name for folder in folders}) == len(folders)
    for folder in folders:
        result = load_sample(folder, 1)
        name = folder.resolve().name if are_distinct else str(folder)
        runs = {name: result}
        if sweep := result.summary.get("sweep"):
            labels = run_labels([run["values"] for run in sweep["runs"]])
            prefix = f"{name}: " if len(folders) > 1 else ""
            runs = {
                prefix + label: load_sample(result.path.parent / run["folder"], 1)
                for label, run in zip(labels, sweep["runs"], strict=True)
            }
        if set(_folders(runs)) & set(_folders(results)):
            raise InputError(f"{folder} is given twice, which would double its odds. Give it once.")
        results |= runs
    return results


def _compare(job: Job, record: Record, results: dict[str, Result]) -> str:
    record_comparison(record, results, job.folder)
    return "done"
