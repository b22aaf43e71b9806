"""The check, before any work, that every host has the root's versions, files and output folder.

The first rank of each other host looks. For the folder, it must find a file that the root has just
written there, and the root must find the one that it writes in answer. Libraries are imported
late, so that a host that lacks one can still say so.
"""

import platform
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import hpcsig
from hpcsig.errors import InputError
from hpcsig.files import code_checksum, matching
from hpcsig.parallel import stop
from hpcsig.parallel.pending import list_briefly
from hpcsig.parallel.team import Team
from hpcsig.store import late_files
from hpcsig.store.atomic import TEMPORARY

Inputs = Mapping[str, dict[str, str]]  # by config key: the path and its SHA-256
_PACKAGES = ("numpy", "scipy", "numba", "h5py", "mpi4py", "schwimmbad")
_ALSO_COMPARED = ("astropy", "astropy-healpix", "pyerfa", "pydantic")  # their objects travel
_FOLDER = "the output folder"  # beside the keys of the inputs
_QUIET_SECONDS = 2.0  # of waiting for files, after which the job says so
_MOST_FAULTS = 8  # in one message


def versions(packages: Iterable[str] = _PACKAGES) -> dict[str, str]:
    """Return the versions of hpcsig, Python and the packages that touch the numbers."""
    from importlib import metadata

    installed = {"hpcsig": hpcsig.__version__, "python": platform.python_version()}
    for package in packages:
        with suppress(metadata.PackageNotFoundError):
            installed[package] = metadata.version(package)
    return installed


@contextmanager
def made(folder: Path) -> Iterator[None]:
    """Make `folder`. Whatever was made for it goes again, if the block leaves it empty."""
    new = []
    try:
        with writing_in(folder):
            new = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        with suppress(OSError):
            for path in new:
                path.rmdir()


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Explain a failure to write the first file in `folder`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}. Free some disk space, or choose "
            "another folder."
        ) from None


def check_versions(team: Team) -> None:
    """Raise InputError unless every host has the root's versions."""
    by_rank = {rank: {"hpcsig": release} for rank, release in enumerate(team.releases)}
    if len(set(team.releases)) == 1 and (others := _first_ranks(team)):
        by_rank = dict(enumerate(team.everywhere(_stack, others | {0}, None)))
    faults = {
        rank: [
            f"{name} is {theirs.get(name, 'missing')}, not {by_rank[0].get(name, 'missing')}"
            for name in theirs | by_rank[0]
            if theirs.get(name) != by_rank[0].get(name)
        ]
        for rank, theirs in by_rank.items()
        if theirs
    }
    _refuse(team, faults, "Use one Python environment, on a file system that all nodes share.")


def _first_ranks(team: Team) -> frozenset[int]:
    """Return one rank of each host but the root's."""
    first = {host: rank for rank, host in reversed(list(enumerate(team.hosts)))}
    return frozenset(first.values()) - {0}


def _stack(ranks: frozenset[int], task: tuple[int, None]) -> dict[str, str]:
    if task[0] not in ranks:
        return {}
    # Two checkouts may differ, and yet give one version.
    stack = versions(_PACKAGES + _ALSO_COMPARED)
    stack["the checksum of hpcsig's code"] = code_checksum()[:8]
    with suppress(ImportError):
        from hpcsig.store.hdf5 import describe_hdf5

        stack["HDF5"] = describe_hdf5()
    return stack


@dataclass(frozen=True)
class _Question:
    """What some ranks have yet to show that they see."""

    ranks: frozenset[int]
    inputs: Inputs
    folder: Path
    token: str

    def file_of(self, rank: int) -> Path:
        """Return the file that `rank` writes."""
        return self.folder / f".{self.token}-{rank}{TEMPORARY}"


def check_files(
    team: Team, folder: Path, inputs: Inputs, config: Path | None, say: Callable[[str], None]
) -> None:
    """Raise InputError unless every host sees the root's `folder`, `inputs` and `config`."""
    from hpcsig.problem.checksums import describe_input

    if not (ranks := _first_ranks(team)):
        return
    if config and config.is_file():  # and not a pipe
        inputs = {"the config": describe_input("", [config]), **inputs}
    question = _Question(ranks, inputs, folder, uuid.uuid4().hex)
    try:
        with writing_in(folder):
            question.file_of(0).touch()
        faults = _ask_until_seen(team, question, say)
        team.everywhere(_tidy, question, None)
    finally:
        for rank in (0, *ranks):
            _tidy(question, (rank, None))
    remedy = (
        "Keep the output folder and the input files on a file system that all nodes share. If "
        f"yours takes over {late_files.longest_delay():g} s to show a new file, set "
        f"{late_files.VARIABLE} to more seconds."
    )
    _refuse(team, faults, remedy)


def _ask_until_seen(
    team: Team, question: _Question, say: Callable[[str], None]
) -> dict[int, list[str]]:
    """Return, by rank, what is still wrong when a file can no longer be merely late."""
    has_said = False
    for waited in late_files.looks():
        stop.poll()
        answers = team.everywhere(_look, question, None)
        late_files.refresh(question.file_of(0))
        for rank in question.ranks:
            if _FOLDER not in answers[rank] and not question.file_of(rank).exists():
                answers[rank][_FOLDER] = f"what it writes in {question.folder} is not seen"
        faults = {rank: answers[rank] for rank in sorted(question.ranks) if answers[rank]}
        if not faults:
            break
        unseen = {key for of_rank in faults.values() for key in of_rank}
        inputs = {key: entry for key, entry in question.inputs.items() if key in unseen}
        question = replace(question, ranks=frozenset(faults), inputs=inputs)
        if waited > _QUIET_SECONDS and not has_said:
            has_said = True
            hosts = list_briefly([team.hosts[rank] for rank in faults])
            delay = late_files.longest_delay()
            say(f"waiting up to {delay:g} s for {hosts} to see {list_briefly(sorted(unseen))}")
    return {rank: list(of_rank.values()) for rank, of_rank in faults.items()}


def _look(question: _Question, task: tuple[int, None]) -> dict[str, str]:
    """Return what is wrong on this rank's host, by the key that it concerns."""
    rank = task[0]
    if rank not in question.ranks:
        return {}
    faults = {key: _fault_of_input(key, entry) for key, entry in question.inputs.items()}
    faults = {_FOLDER: _fault_of_folder(question, rank)} | faults
    return {key: fault for key, fault in faults.items() if fault}


def _fault_of_folder(question: _Question, rank: int) -> str:
    late_files.refresh(question.file_of(0))
    try:
        if not question.file_of(0).exists():
            return f"{_FOLDER} {question.folder} is missing, or is another disk's"
        question.file_of(rank).touch()
    except OSError as error:
        return f"cannot write in {_FOLDER} {question.folder} ({error.strerror})"
    return ""


def _fault_of_input(key: str, entry: dict[str, str]) -> str:
    from hpcsig.problem.checksums import describe_input, paths_of

    paths = paths_of(entry)
    try:
        for path in paths:
            late_files.refresh(path)
            if not matching(path):
                return f"{path} ({key}) is missing"
        is_same = describe_input(key, paths) == entry
    except (InputError, OSError):
        return f"{entry['path']} ({key}) is empty, or cannot be read"
    return "" if is_same else f"{entry['path']} ({key}) has other contents"


def _tidy(question: _Question, task: tuple[int, None]) -> None:
    if task[0] in question.ranks or task[0] == 0:
        with suppress(OSError):
            question.file_of(task[0]).unlink()


def _refuse(team: Team, faults: Mapping[int, list[str]], remedy: str) -> None:
    """Raise, if any rank has faults. Each is told once, with its hosts."""
    hosts: dict[str, dict[str, None]] = defaultdict(dict)
    for rank, of_rank in faults.items():
        for fault in of_rank:
            hosts[fault][team.hosts[rank]] = None
    if lines := [f"  on {list_briefly(list(names))}: {fault}" for fault, names in hosts.items()]:
        if len(lines) > _MOST_FAULTS:
            lines[_MOST_FAULTS:] = [f"  and {len(lines) - _MOST_FAULTS:,} more"]
        opening = f"not every host has what the first rank has, on {team.hosts[0]}:"
        raise InputError("\n".join([opening, *lines, remedy]))
