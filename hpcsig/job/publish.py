"""Turning a job's work into ``result.h5``, ``summary.json`` and the report."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from hpcsig.errors import InputError
from hpcsig.formats import FORMAT, plain
from hpcsig.job.hosts import versions
from hpcsig.job.job import Job
from hpcsig.job.record import Record
from hpcsig.parallel.launch import load_mpi
from hpcsig.store import hdf5
from hpcsig.store.atomic import write_json
from hpcsig.store.folder import EARLIER_RESULT, REPORT, RESULT, SUMMARY, Identity
from hpcsig.store.pieces import ChainFiles
from hpcsig.store.results import load_summary

_OF_BLAS = ("internal_api", "version", "architecture", "num_threads")


def publish(
    job: Job,
    record: Record,
    identity: Identity,
    status: str,
    writer: str,
    sky: str,
    labels: dict[str, Any],
) -> dict[str, Any]:
    """Write the result and the summary, and return the summary."""
    job.guard()
    if status == "stopped":
        _keep_whole_result(job, record)
    job.team.call_roll()  # there is no way out of a collective write that a rank never joins
    writer = writer if job.team.is_whole else "root"
    seed = identity.config["seed"]
    chains = record.chains
    libraries = [{key: library.get(key) for key in _OF_BLAS} for library in threadpool_info()]
    summary = {
        "format": FORMAT,
        "command": identity.command,
        "status": status,
        "ranks": job.team.ranks,
        "processes": job.team.size,
        "blas_threads": max((library["num_threads"] or 1 for library in libraries), default=1),
        "writer": writer if chains else "root",
        "seed": seed,
        "sky": sky,
        "seconds": job.checkpoint.seconds,
        **record.sections,
        "warnings": list(dict.fromkeys(record.warnings)),
    }
    provenance = {
        "created": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
        "seed": seed,
        "inputs": identity.inputs,
        "versions": versions(),
        "mpi": job.team.library,
        "blas": libraries,
    }
    if identity.command != "simulate":
        (job.folder / REPORT).unlink(missing_ok=True)  # it tells of an earlier result
        size = hdf5.size_of(record.groups) + 4 * len(json.dumps(plain([summary, identity.config])))
        size += 8 * (chains.chains * chains.columns + 2) * len(chains.kept) if chains else 0
        with hdf5.new_file(job.folder / RESULT, size) as partial:
            with job.timed("write"):
                _write_datasets(job, record, partial, writer, list(labels))
            documents = {"summary": summary, "config": identity.config, "labels": labels}
            with hdf5.opened(partial) as file:
                for name, document in (documents | {"provenance": provenance}).items():
                    file.attrs[name] = json.dumps(plain(document))
                file.attrs.update(seed=str(seed) if seed >= 2**63 else seed, sky=sky)
    write_json(job.folder / SUMMARY, summary)
    if status != "stopped":
        (job.folder / EARLIER_RESULT).unlink(missing_ok=True)
    return plain(summary)


def _keep_whole_result(job: Job, record: Record) -> None:
    """When an extension is stopped, the result that it set out from must not be lost."""
    with suppress(InputError):
        if load_summary(job.folder)["status"] != "stopped":
            (job.folder / RESULT).replace(job.folder / EARLIER_RESULT)
    if (job.folder / EARLIER_RESULT).exists():
        record.warnings.append(f"The last whole result is kept in {EARLIER_RESULT}.")


def _write_datasets(job: Job, record: Record, partial: Path, writer: str, names: list[str]) -> None:
    paths = hdf5.chain_paths(names)
    with hdf5.opened(partial) as file:
        if record.chains:
            hdf5.create_chains(file, paths, record.chains)
            if writer == "root":
                hdf5.write_chains(file, paths, record.chains)
        for name, group in record.groups.items():
            hdf5.write_group(file, name, group)
    if record.chains and writer == "mpio":
        job.team.everywhere(_write_share, None, (partial, paths, record.chains))


def _write_share(_: None, task: tuple[int, tuple[Path, list[str], ChainFiles]]) -> None:
    load_mpi()  # a process that runs alone has not needed it until now
    from hpcsig.parallel.mpi import collectively

    with collectively() as comm:
        hdf5.write_chains_together(*task[1], comm)


def published(folder: Path, command: str) -> dict[str, Any] | None:
    """Return the summary of a finished job, if its files are still whole."""
    with suppress(OSError, ValueError, KeyError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if command != "simulate":
            load_summary(folder)
        elif not all((folder / name).exists() for name in summary["simulation"]["files"]):
            return None
        return summary
    return None


def draw_report(job: Job, summary: dict[str, Any]) -> dict[str, Any]:
    """Draw the report, and add its time to the summary. A failure here loses nothing."""
    began = time.monotonic()
    job.progress.update("report", 0)
    try:
        from hpcsig.report.page import write_report

        problems = write_report(job.folder)
    except Exception as error:
        problems = [f"the report could not be made ({type(error).__name__}: {error})"]
    for problem in problems:
        text = f"The result is whole, but {problem}. `hpcsig report` tries again."
        job.progress.say(text)
        summary["warnings"].append(text)
    summary["seconds"]["report"] = time.monotonic() - began
    write_json(job.folder / SUMMARY, summary)
    return summary
