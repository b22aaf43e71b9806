"""What a launcher's variables say about this process. MPI is not loaded to find out."""

import os

# In order of trust. SLURM_NTASKS describes the allocation, not this step, and would mislead.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_OTHER_LAUNCHERS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "ALPS_APP_PE", "PALS_RANKID", "HPCSIG_MPI")
_SET_BY_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")  # and never by srun


def launched_size() -> tuple[str, int] | None:
    """Return the variable in which a launcher states its number of ranks, and that number."""
    return _first_number(_SIZES)


def launched_rank() -> int:
    """Return this process's rank according to its launcher."""
    found = _first_number(_RANKS)
    return found[1] if found else 0


def is_parallel_launch() -> bool:
    """Tell whether there may be other ranks. If not, MPI is never loaded."""
    if is_bystander():
        return False
    launched = launched_size()
    return launched[1] > 1 if launched else any(name in os.environ for name in _OTHER_LAUNCHERS)


def is_bystander() -> bool:
    """Tell whether this process only inherited a launcher's variables, and so works alone."""
    if "HPCSIG_MPI" in os.environ:
        return os.environ["HPCSIG_MPI"] == "0"
    return _is_under_slurm_shell() and not any(name in os.environ for name in _SET_BY_MPIEXEC)


def forget_launcher() -> None:
    """Hide the variables by which MPI would wait for ranks that will never come."""
    for name in list(os.environ):
        if name.startswith(("PMI_", "PMIX_", "SLURM_")):
            del os.environ[name]


def _is_under_slurm_shell() -> bool:
    """Recognise a command typed into ``srun --pty bash``.

    That task leads a session, unlike those of an srun typed into it. And a shell that is
    interactive gives each command a process group of its own, unlike a wrapper script.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.getenv("SLURM_PROCID", "0") != "0":
        return False
    try:
        task = int(os.environ["SLURM_TASK_PID"])
        return os.getsid(task) == task != os.getpgrp()
    except (KeyError, ValueError, OSError):  # the task is out of sight, as from a container
        return os.isatty(0)


def _first_number(names: tuple[str, ...]) -> tuple[str, int] | None:
    found = ((name, int(os.environ[name])) for name in names if os.getenv(name, "").isdigit())
    return None if is_bystander() else next(found, None)
