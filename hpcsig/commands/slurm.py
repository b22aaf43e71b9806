"""Slurm batch scripts that save, requeue and resume until the job is done."""

import re
import shlex
import sys
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

from hpcsig.config.source import read_config
from hpcsig.errors import InputError
from hpcsig.parallel.launch import has_mpich_wheel

# The scripts in jobs/ end with the same lines.
REQUEUE = """\
# Slurm signals before the time limit. hpcsig then saves and exits with 75, and the job goes back
# into the queue. Status 138 means that the signal came while Python was still starting.
cancelled=
trap 'kill -USR1 "$step" 2>/dev/null' USR1
trap 'cancelled=yes' TERM
"${command[@]}" &
step=$!
until wait "$step"; status=$?; ! kill -0 "$step" 2>/dev/null; do :; done
if [[ -z $cancelled && ($status == 75 || $status == 138) ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
"""
_TIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_WARNING = 120  # seconds before the limit; Slurm may signal up to a minute sooner


@dataclass(frozen=True)
class Request:
    """The options of ``hpcsig slurm``."""

    job: str
    config: str
    output: Path
    set: list[str]
    nodes: int
    tasks: int
    time: str
    account: str | None
    partition: str | None
    name: str
    launcher: str
    array: str | None


def batch_script(request: Request) -> str:
    """Write the script. Every path and name in it is quoted or checked, and so stays text."""
    if request.tasks < request.nodes:
        raise InputError(f"{request.tasks} tasks cannot fill {request.nodes} nodes. Raise --tasks.")
    if request.array and not re.fullmatch(r"\d+(-\d+(:\d+)?)?(,\d+(-\d+)?)*(%\d+)?", request.array):
        raise InputError(f"--array '{request.array}' is not a range. Write it as 1-20 or 1,4,7.")
    launcher, warning = _launcher(request), min(_WARNING, _seconds(request.time) // 4)
    # srun's ranks get the signal from Slurm. Other launchers get it from the script.
    target = "" if Path(launcher[0]).name == "srun" else "B:"
    directives = {
        "job-name": _directive("--name", request.name),
        "nodes": request.nodes,
        "ntasks": request.tasks,
        "time": request.time,
        "account": _directive("--account", request.account),
        "partition": _directive("--partition", request.partition),
        "array": request.array,
        "signal": f"{target}USR1@{warning}",
        "open-mode": "append",
    }
    words = [sys.executable, "-m", "hpcsig", request.job, str(Path(request.config).absolute())]
    words += [f"--set={override}" for override in request.set]
    output = shlex.quote(str(request.output.absolute()))
    if request.array:
        output += '/"$SLURM_ARRAY_TASK_ID" --set "seed=$SLURM_ARRAY_TASK_ID"'
    lines = [f"#SBATCH --{key}={value}" for key, value in directives.items() if value is not None]
    parts = shlex.join(launcher), shlex.join(words), f"--resume -o {output}"
    command = "\n    ".join(["command=(", *parts]) + "\n)"
    return "\n".join(["#!/bin/bash", *lines, "#SBATCH --requeue", "", command, "", REQUEUE])


def _seconds(time: str) -> int:
    match = _TIME.fullmatch(time)
    days, hours, minutes, seconds = (
        (int(part or 0) for part in match.groups()) if match else [0] * 4
    )
    total = ((24 * days + hours) * 60 + minutes) * 60 + seconds
    if total == 0:  # Slurm reads 12 and 12:00 as minutes, which is rarely what was meant
        raise InputError(
            f"--time '{time}' is not HH:MM:SS or D-HH:MM:SS. Twelve hours is 12:00:00."
        )
    return total


def _directive(option: str, value: str | None) -> str | None:
    """Slurm, and not the shell, reads these lines, and knows only simple quotes."""
    if value is None or re.fullmatch(r"[\w.,:@+=/-]+", value):
        return value
    if not value.isprintable() or not value or re.search(r"[\"\\]", value):
        raise InputError(
            f"{option} {value!r} cannot stand in a batch script. Use plain characters."
        )
    return f'"{value}"'


def _launcher(request: Request) -> list[str]:
    try:
        program, *options = shlex.split(request.launcher)
    except ValueError:
        raise InputError(
            f"--launcher {request.launcher!r} is not a command. Try srun or mpirun."
        ) from None
    has_wheel = has_mpich_wheel()
    if Path(program).name != "srun":
        own = Path(sys.executable).with_name("mpiexec")
        is_bare = program in ("mpiexec", "mpirun")
        return [
            str(own) if has_wheel and is_bare and own.exists() else program,
            *options,
            "-n",
            str(request.tasks),
        ]
    if has_wheel and not any(option.startswith("--mpi") for option in options):
        options.append("--mpi=pmi2")
    return [program, *options]


def slurm(given: Namespace) -> None:
    """Print a batch script."""

    options = {name: getattr(given, name) for name in Request.__dataclass_fields__}
    script = batch_script(Request(**options))
    read_config(given.config, given.set).validated()  # better now than after hours in the queue
    print(script, end="")
