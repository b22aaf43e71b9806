"""The command line. Heavy imports wait until a command needs them."""

import argparse
import atexit
import gc
import math
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from hpcsig import __version__, errors
from hpcsig.doing import narrated
from hpcsig.parallel import launch, stop
from hpcsig.parallel.team import Team

COMPUTING = {
    "run": "fit the data: the linear fit and its error band, the chains, and a report",
    "simulate": "write a simulated observation and its training sets",
    "calibrate": "calibrate the linear fit's error band on many simulated data sets",
    "coverage": "fit many simulated data sets, to see how often the intervals hold the truth",
    "forecast": "give Fisher errors and an error budget, or rank the designs under `sweep:`",
    "sweep": "run each combination of the values under `sweep:`, and compare them",
}
_EXIT = {"unconverged": errors.EXIT_UNCONVERGED, "stopped": errors.EXIT_STOPPED}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise errors.InputError(f"{message}. See `{self.prog} --help`.")


def _count(text: str) -> int:
    if not text.isdigit() or not 1 <= int(text) <= 10**6:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 to a million")
    return int(text)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"'{text}' is not a number of seconds")


def _stall_seconds(text: str) -> float:
    if _seconds(text) == 0:
        raise argparse.ArgumentTypeError("0 would stop every job; leave it out to set no limit")
    return float(text)


def _add_stall(parser: argparse.ArgumentParser) -> None:
    text = "save and exit with 75 after waiting N s for a rank, with nothing else to do"
    parser.add_argument(
        "--stall-seconds", metavar="N", type=_stall_seconds, default=math.inf, help=text
    )


def _prefix(text: str) -> Path:
    if text.endswith("/") or Path(text).is_dir():
        raise argparse.ArgumentTypeError(
            f"'{text}' is a folder; give a prefix, as in {Path(text) / 'fit'}"
        )
    return Path(text)


def _add_config(parser: argparse.ArgumentParser, output: bool = True) -> None:
    add = parser.add_argument
    add("config", metavar="CONFIG", help="a YAML file; `hpcsig init` writes one")
    if output:
        add("-o", "--output", metavar="DIR", type=Path, required=True, help="the output folder")
    add(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a dotted key with a YAML value; may be repeated",
    )


def _add_slurm(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="COMMAND", choices=COMPUTING, help=", ".join(COMPUTING))
    _add_config(parser)
    add = parser.add_argument
    add("--nodes", type=_count, default=1, help="default 1")
    add("--tasks", "--ntasks", type=_count, default=2, help="ranks in all; default 2")
    add("--time", default="01:00:00", help="HH:MM:SS or D-HH:MM:SS for each attempt; default 1 h")
    add("--account")
    add("--partition")
    add("--name", default="hpcsig", help="the job's name")
    add("--launcher", default="srun", help="srun (default), mpirun or mpiexec, with any options")
    add("--array", metavar="RANGE", help="such as 1-20: one job for each seed, in DIR/SEED")
    _add_stall(parser)


def _parser() -> _Parser:
    parser = _Parser(
        prog="hpcsig",
        description="Extract the global 21-cm signal from foregrounds.",
        epilog="exit status: 0 done, 2 bad input, 3 not converged, 75 can resume, 1 else",
    )
    parser.add_argument("--version", action="version", version=f"hpcsig {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    init = command("init", "write an example config, or list the examples")
    init.add_argument("name", metavar="NAME", nargs="?")
    check = command("check", "check a config and its files, and print the problem's size")
    _add_config(check, output=False)
    for name, text in COMPUTING.items():
        computing = command(name, text)
        _add_config(computing)
        add = computing.add_argument
        add("--resume", action="store_true", help="continue the job in DIR, or start it")
        add("--force", action="store_true", help="replace what hpcsig wrote in DIR")
        add("--max-seconds", metavar="N", type=_seconds, help="save and exit with 75 after N s")
        _add_stall(computing)
        add("--processes", metavar="N", type=_count, default=1, help="use N processes, without MPI")
    status = command("status", "show the progress of a live or ended job")
    report = command("report", "make the report again from result.h5")
    export = command("export", "write a result for other programs")
    for reader in (status, report, export):
        reader.add_argument("folder", metavar="DIR", type=Path)
    export.add_argument("--format", choices=("getdist", "csv", "latex", "band"), default="getdist")
    export.add_argument("-o", "--output", metavar="PREFIX", type=_prefix, required=True)
    compare = command("compare", "rank runs of one data set by their evidences")
    add = compare.add_argument
    add("folders", metavar="DIR", type=Path, nargs="+", help="finished runs, or sweeps")
    add("-o", "--output", metavar="OUT", type=Path, required=True, help="the output folder")
    add("--force", action="store_true", help="replace what hpcsig wrote in OUT")
    _add_slurm(command("slurm", "print a batch script that requeues itself until the job is done"))
    doctor = command("doctor", "show the hosts, MPI, HDF5 and BLAS in use, and whether they fit")
    doctor.add_argument("folder", metavar="DIR", type=Path, nargs="?", help="a folder to try")
    doctor.add_argument("--srun-mpi", action="store_true", help="print only srun's --mpi for them")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""

    def dispatch() -> int:
        args = _parser().parse_args(arguments)
        launch.cap_threads_at_import()
        launch.keep_mpi_asleep()
        # Collections among the libraries' many objects would cost a tenth of a short job.
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
        if args.command in COMPUTING:
            stop.listen(args.max_seconds)
            return launch.with_team(
                lambda team: _explained(lambda: _compute(args, team)),
                args.processes,
                args.stall_seconds,
            )
        if args.command == "doctor":
            return import_module("hpcsig.commands.doctor").doctor(args.folder, args.srun_mpi)
        if launch.is_first():
            module = import_module(f"hpcsig.commands.{args.command}")
            getattr(module, args.command)(args)
        return 0

    return _explained(dispatch, speaks=launch.is_first())


def _compute(args: argparse.Namespace, team: Team) -> int:
    from hpcsig.config.source import read_config
    from hpcsig.job.lifecycle import Options, execute
    from hpcsig.report.tables.terminal import describe
    from hpcsig.store.folder import as_begun

    # Before any model is loaded, since one may change the current folder.
    config = Path(args.config).expanduser().absolute()
    options = Options(args.output.absolute(), args.resume, args.force, config=config)
    module = import_module(f"hpcsig.commands.{args.command}")
    with stop.settled(), narrated():  # a child that the signal killed is no fault of the input
        source = read_config(args.config, args.set)
        source = as_begun(source, options.output) if args.resume else source
        plan = getattr(module, f"plan_{args.command}")(source)
    summary = execute(plan, options, team)
    print(describe(summary), flush=True)
    return _EXIT.get(summary["status"], 0)


def _explained(action: Callable[[], int], speaks: bool = True) -> int:
    """Turn whatever `action` raises into one message and an exit status."""
    try:
        return action()
    except errors.InputError as error:
        status = errors.EXIT_BAD_INPUT
        message = f"error: {error}"
    except MemoryError as error:
        status = errors.EXIT_BAD_INPUT
        message = f"error: {errors.out_of_memory(error)}"
    except errors.JobError as error:
        status = errors.EXIT_FAILED
        message = f"error: {error}"
    except (errors.Stopped, KeyboardInterrupt):
        status = errors.EXIT_STOPPED
        message = "stopped before any work was begun."
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return errors.EXIT_FAILED
    except Exception:
        status = errors.EXIT_FAILED
        message = f"failed:\n{traceback.format_exc()}"
        speaks = True  # no other rank need have met this fault
    if speaks:
        sys.stderr.write(f"hpcsig: {message}\n")
        sys.stderr.flush()
    else:
        time.sleep(2)  # a launcher ends the job at the first exit; let the first rank speak
    return status
