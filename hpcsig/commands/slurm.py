"""Slurm batch scripts that save, requeue and resume until the job is done."""

import math
import re
import shlex
import shutil
import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from hpcsig.config.source import read_config
from hpcsig.errors import InputError
from hpcsig.parallel.launch import has_mpich_wheel
from hpcsig.store.lock import STALLED, STOPS

# The scripts in jobs/ end with the same lines.
REQUEUE = f"""\
# Slurm signals before the time limit. hpcsig then saves and exits with 75, and the job goes back
# into the queue. A rank that the signal finds starting or ending makes that 138 or 143.
cancelled=
trap 'kill -USR1 "$step" 2>/dev/null' USR1
trap 'cancelled=yes' TERM
stalled=$output/{STALLED}
rm -f -- "$stalled"
"${{command[@]}}" &
step=$!
# hpcsig writes that file when --stall-seconds has stopped it. The launcher may then wait for the
# silent node for ever, or end with any status.
(until [[ -e $stalled ]]; do sleep 5; done; sleep 2; kill -KILL "$step") &>/dev/null &
watcher=$!
until wait "$step" 2>/dev/null; status=$?; ! kill -0 "$step" 2>/dev/null; do :; done
kill "$watcher" 2>/dev/null
[[ ! -e $stalled ]] || status=75
if [[ -z $cancelled && $status =~ ^(75|138|143)$ ]]; then
    # One task of an array has the array's own id, which would requeue them all.
    job=$SLURM_JOB_ID
    [[ $job != "$SLURM_ARRAY_JOB_ID" ]] || job+=_$SLURM_ARRAY_TASK_ID
    # hpcsig removes this list of stops whenever it saves new work.
    stops=$output/{STOPS}
    mkdir -p -- "$output" && echo "$job" >>"$stops"
    if [[ $(grep -cx -- "$job" "$stops") == [12] ]]; then
        scontrol requeue "$job"
    else
        echo "hpcsig: error: this job keeps stopping with no new work saved, so it is not" \\
            "requeued. Submit it again with a longer --time, or --stall-seconds if it stalled." >&2
        exit 1
    fi
fi
exit "$status"
"""
_TIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_WARNING = 120  # seconds before the limit; Slurm may signal up to a minute sooner


def batch_script(request: Namespace) -> str:
    """Write the script. Every path and name in it is quoted or checked, and so stays text."""
    if request.tasks < request.nodes:
        raise InputError(f"{request.tasks} tasks cannot fill {request.nodes} nodes. Raise --tasks.")
    if request.array and not re.fullmatch(r"\d+(-\d+(:\d+)?)?(,\d+(-\d+)?)*(%\d+)?", request.array):
        raise InputError(f"--array '{request.array}' is not a range. Write it as 1-20 or 1,4,7.")
    launcher = _launcher(request)
    warning = min(_WARNING, _seconds(request.time) // 4)
    # srun's ranks get the signal from Slurm. Other launchers get it from the script.
    is_srun = Path(launcher[0]).name == "srun"
    target = "" if is_srun else "B:"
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
    hpcsig = [sys.executable, "-m", "hpcsig"]
    start = shlex.join(launcher)
    if is_srun and not any(option.startswith("--mpi") for option in launcher):
        # Asked where the job runs, since a login node may have no MPI.
        start += f' --mpi="${{SLURM_MPI_TYPE:-$({shlex.join(hpcsig)} doctor --srun-mpi)}}"'
    words = [*hpcsig, request.job, str(Path(request.config).absolute())]
    words += [f"--set={override}" for override in request.set]
    if request.stall_seconds < math.inf:
        words.append(f"--stall-seconds={request.stall_seconds:g}")
    output = f"output={shlex.quote(str(request.output.absolute()))}"
    last = '--resume -o "$output"'
    if request.array:
        output += "/$SLURM_ARRAY_TASK_ID"
        last += ' --set "seed=$SLURM_ARRAY_TASK_ID"'
    lines = [f"#SBATCH --{key}={value}" for key, value in directives.items() if value is not None]
    command = "\n    ".join([f"{output}\ncommand=(", start, shlex.join(words), last]) + "\n)"
    return "\n".join(["#!/bin/bash", *lines, "#SBATCH --requeue", "", command, "", REQUEUE])


def _seconds(time: str) -> int:
    match = _TIME.fullmatch(time)
    parts = match.groups("0") if match else ["0"] * 4
    days, hours, minutes, seconds = map(int, parts)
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


def _launcher(request: Namespace) -> list[str]:
    try:
        program, *options = shlex.split(request.launcher)
    except ValueError:
        raise InputError(
            f"--launcher {request.launcher!r} is not a command. Try srun or mpirun."
        ) from None
    has_wheel = has_mpich_wheel()
    wheel_mpiexec = Path(sys.executable).with_name("mpiexec")
    if Path(program).name == "srun":
        needs_pmi2 = has_wheel and not any(option.startswith("--mpi") for option in options)
        return [program, *options, *["--mpi=pmi2"] * needs_pmi2]
    if has_wheel and program in ("mpiexec", "mpirun") and wheel_mpiexec.exists():
        program = str(wheel_mpiexec)
    elif Path(program).name == "mpirun" and not _is_compiled(program):
        # Intel's is a shell script, which SIGUSR1 kills. Every library has an mpiexec beside it.
        program = program.removesuffix("mpirun") + "mpiexec"
    return [program, *options, "-n", str(request.tasks)]


def _is_compiled(program: str) -> bool:
    """Tell whether `program` is found here, and is no script."""
    with suppress(OSError), Path(shutil.which(program) or program).open("rb") as file:
        return file.read(2) != b"#!"
    return False


def slurm(args: Namespace) -> None:
    """Print a batch script."""
    script = batch_script(args)
    read_config(args.config, args.set).validated()  # better now than after hours in the queue
    print(script, end="")
