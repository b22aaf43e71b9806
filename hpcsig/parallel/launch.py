"""How this process was launched, and the team that follows from it."""

import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from hpcsig.errors import InputError
from hpcsig.parallel import environment, stop
from hpcsig.parallel.team import Team, on_this_host, portable

Outcome = TypeVar("Outcome")

_THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS")


def is_first() -> bool:
    """Tell, without loading MPI, whether this is the process that speaks for all."""
    return environment.launched_rank() == 0 or not environment.is_parallel_launch()


def cap_threads_at_import() -> None:
    """Keep BLAS from starting a thread for each core in every rank. Call before numpy loads."""
    for library in _THREADS:
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"


@contextmanager
def one_thread() -> Iterator[None]:
    """Cap BLAS at one thread, whose rounding is the same for every number of ranks."""
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be capped)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


def keep_mpi_asleep() -> None:
    """Keep MPI from starting when mpi4py is imported, as a parallel build of h5py does."""
    with suppress(ImportError):
        import mpi4py

        mpi4py.rc.initialize = False
        mpi4py.rc.finalize = True


def has_mpich_wheel() -> bool:
    """Tell whether MPI comes from the mpich wheel, which wins over any other."""
    from importlib import metadata

    return any(metadata.distributions(name="mpich"))


def import_mpi() -> Any:
    """Return ``mpi4py.MPI``, without starting it."""
    keep_mpi_asleep()
    try:
        with warnings.catch_warnings(action="ignore"):  # of a mismatch, which load_mpi explains
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # RuntimeError: no library
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). Load your site's "
            "MPI module, or `pip install mpich`, or run without a launcher."
        ) from None
    return MPI


def load_mpi() -> Any:
    """Start MPI, check it against the launcher, and return ``mpi4py.MPI``."""
    if environment.is_bystander():
        environment.forget_launcher()
    MPI = import_mpi()
    vendor = MPI.get_vendor()[0]
    launched = environment.launched_size()
    if not MPI.Is_initialized():
        if "PMIX_RANK" in os.environ and vendor == "MPICH" and has_mpich_wheel():
            raise _mismatch("the launcher speaks PMIx, under which the mpich wheel would abort")
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if launched and launched[1] != MPI.COMM_WORLD.size:
        raise _mismatch(
            f"the launcher started {launched[1]} ranks ({launched[0]}), but {vendor} sees "
            f"{MPI.COMM_WORLD.size}"
        )
    return MPI


def _mismatch(symptom: str) -> InputError:
    return InputError(
        f"the launcher does not match the MPI library: {symptom}. Use the library's own mpiexec; "
        "with srun, add --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI. `hpcsig doctor` shows "
        "the stack. If this is one command in a shell that srun started, set HPCSIG_MPI=0."
    )


def with_team(
    lead: Callable[[Team], Outcome], processes: int = 1, stall_seconds: float = math.inf
) -> Outcome:
    """Run `lead` on the root, with the other ranks as its team. Every rank gets its outcome.

    A wait for the team raises Stopped after `stall_seconds` with no answer.
    """
    try:
        if environment.is_parallel_launch() and (world := load_mpi().COMM_WORLD).size > 1:
            if processes > 1:
                raise InputError("--processes is for use without an MPI launcher. Drop one.")
            return _with_ranks(lead, world, stall_seconds)
        if processes > 1:
            return _with_processes(lead, processes, stall_seconds)
        with one_thread():
            return lead(Team())
    finally:
        stop.withdraw()


def _with_processes(
    lead: Callable[[Team], Outcome], processes: int, stall_seconds: float
) -> Outcome:
    from hpcsig.parallel.pool import PoolTeam

    with one_thread():
        _prepare_worker()  # once, before the fork
        team = PoolTeam(processes, stall_seconds)
        try:
            return lead(team)
        finally:
            team.close()


def _with_ranks(lead: Callable[[Team], Outcome], world: Any, stall_seconds: float) -> Outcome:
    from hpcsig.parallel.messages import Messages, wait_for
    from hpcsig.parallel.mpi import MpiTeam
    from hpcsig.parallel.worker import Worker

    (comm, first) = world.Idup()
    (pool_comm, second) = world.Idup()
    wait_for(lambda: first.Test() and second.Test())
    _unlink_shared_memory()
    messages = Messages(comm)
    greetings = messages.greet()
    if comm.rank == 0:
        team = MpiTeam(messages, pool_comm, greetings, stall_seconds)
        try:
            with one_thread():
                outcome = lead(team)
        except BaseException as error:
            team.dismiss(portable(error))
            raise
        team.dismiss(outcome)
        return outcome
    try:
        with one_thread():
            with suppress(ImportError):  # the root's check of versions names what this host lacks
                _prepare_worker()
            outcome = Worker(messages, pool_comm).serve()
    except BaseException as error:  # outside any task, so the root cannot be told
        messages.fail(on_this_host(portable(error)))
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _unlink_shared_memory() -> None:
    """Remove the name of MPICH's shared memory, once every rank has opened it.

    A killed job would leave it on each node. Under srun it is named after the job and the step, so
    the same job, once requeued, would find it there and fail to start.
    """
    with suppress(OSError):
        maps = Path("/proc/self/maps").read_bytes()
        for name in set(re.findall(rb" (/dev/shm/mpich_shm_\w+)$", maps, re.M)):
            Path(name.decode()).unlink()


def _prepare_worker() -> None:
    """Load the code of tasks while the root reads its inputs, and not when the first task waits."""
    import_module("hpcsig.jit")
    import_module("hpcsig.pipeline.calibration")
