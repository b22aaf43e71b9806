"""Explaining the hosts, and the stack of MPI, HDF5 and BLAS."""

import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from hpcsig.errors import EXIT_BAD_INPUT, InputError
from hpcsig.parallel import environment, launch
from hpcsig.parallel.team import Team

_VENDORS = {
    "Open MPI": ("open mpi", "openrte"),
    "MPICH": ("hydra", "mpich"),
    "Intel MPI": ("intel",),
}


def doctor(folder: Path | None = None, srun_mpi: bool = False) -> int:
    """Print the stack, or only srun's --mpi. Return 2 if the parts do not fit together."""
    if srun_mpi:
        print(_srun_protocol())
        return 0
    try:
        vendor = launch.load_mpi().get_vendor()[0]
    except InputError as error:
        launched = environment.launched_size()
        problems = [str(error)] if launched and launched[1] > 1 else []
        return 0 if environment.launched_rank() else _report(folder, None, problems, Team())
    return launch.with_team(partial(_report, folder, vendor, []))


def _report(folder: Path | None, vendor: str | None, problems: list[str], team: Team) -> int:
    lines = {"MPI": "not usable; hpcsig still runs alone, or with --processes"}
    if vendor:
        from hpcsig.parallel.mpi import library_name

        lines["MPI"] = f"{library_name()}; {team.ranks} rank(s)"
    lines["hosts"] = ", ".join(f"{host} ({ranks})" for host, ranks in Counter(team.hosts).items())
    launched = environment.launched_size()
    launcher = f"a launcher that set {launched[0]}={launched[1]}" if launched else "no launcher"
    lines["launched by"] = launcher
    lines["mpiexec"], launcher_vendor = _describe_launcher()
    if not launched and vendor in _VENDORS and launcher_vendor not in (None, vendor):
        lines["note"] = (
            f"this mpiexec belongs to {launcher_vendor}, but the library is {vendor}, so jobs that "
            "it starts will be refused. Activate the environment, or use the library's own mpiexec."
        )
    if shutil.which("srun") and vendor:
        lines["srun"] = f"use --mpi={_srun_protocol()} with {vendor}"

    from threadpoolctl import threadpool_info

    from hpcsig.job import hosts
    from hpcsig.store.hdf5 import describe_hdf5, has_mpio

    how = "ranks write together" if has_mpio() else "the root writes"
    lines["HDF5"] = f"{describe_hdf5()}: {how}"
    if has_mpio() and launch.has_mpich_wheel():
        problems.append(
            "h5py is built with another MPI than the mpich wheel. Run `pip uninstall mpich`."
        )
    with launch.one_thread():
        lines["BLAS"] = "; ".join(
            f"{blas['internal_api']} {blas.get('version')}, {blas['num_threads']} thread a rank"
            for blas in threadpool_info()
        )
    lines["versions"] = ", ".join(f"{name} {version}" for name, version in hosts.versions().items())
    lines["python"] = sys.executable
    try:
        hosts.check_versions(team)
        if folder:
            with hosts.made(folder := folder.absolute()):
                with hosts.writing_in(folder):
                    tempfile.TemporaryFile(dir=folder).close()
                hosts.check_files(team, folder, {}, None, partial(print, file=sys.stderr))
            lines["folder"] = f"every host sees {folder}, and can write in it"
    except InputError as error:
        problems.append(str(error).replace("\n", "\n" + " " * 13))
    for name, text in [*lines.items(), *(("PROBLEM", text) for text in problems)]:
        print(f"{name:<12} {text}")
    if not problems and "note" not in lines:
        print("The parts fit together.")
    sys.stdout.flush()  # a launcher ends the job at the first rank that exits with 2
    return EXIT_BAD_INPUT if problems else 0


def _srun_protocol() -> str:
    """Return the best of srun's protocols for the MPI library, which is not started."""
    try:
        mpi = launch.import_mpi()
    except InputError:
        return "none"
    if mpi.get_vendor()[0] == "Open MPI":
        best = "pmix"
    elif "CRAY" in mpi.Get_library_version():
        best = "cray_shasta"
    else:
        return "pmi2"
    try:
        offered = _answer("srun", "--mpi=list")
    except (OSError, subprocess.TimeoutExpired):
        return best
    return best if best in offered or "pmi2" not in offered else "pmi2"


def _answer(*words: str) -> str:
    answer = subprocess.run(words, capture_output=True, text=True, timeout=20, check=False)
    return (answer.stdout + answer.stderr).lower()


def _describe_launcher() -> tuple[str, str | None]:
    path = shutil.which("mpiexec") or shutil.which("mpirun")
    if path is None:
        return "none on the PATH", None
    try:
        text = _answer(path, "--version")
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"{path}, which does not run ({error})", None
    vendor = next((name for name, marks in _VENDORS.items() if any(m in text for m in marks)), None)
    return f"{path} ({vendor or 'unknown vendor'})", vendor
