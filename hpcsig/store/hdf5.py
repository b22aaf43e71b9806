"""Writing HDF5 that ArviZ and xarray can open: every axis has a dimension scale."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError, without_file_locks
from hpcsig.formats import FORMAT
from hpcsig.store.atomic import replacing
from hpcsig.store.late_files import once_visible
from hpcsig.store.pieces import ChainFiles

# By name: the axes, separated by spaces, and the values. One named as its axis is that axis' scale.
Group = Mapping[str, tuple[str, Any]]
_OVERHEAD = 2**18  # bytes


def has_mpio() -> bool:
    """Tell whether h5py was built with MPI."""
    return bool(h5py.get_config().mpi)


def describe_hdf5() -> str:
    """Return the library's version, and whether it has the mpio driver."""
    return f"{h5py.version.hdf5_version} {'with' if has_mpio() else 'without'} the mpio driver"


def choose_writer(wanted: str, together: bool) -> str:
    """Return ``mpio`` or ``root``. `together` tells whether there are ranks to share the write."""
    if wanted == "mpio" and not has_mpio():
        raise InputError(
            "output.writer is mpio, but this h5py has no mpio driver. Build one with "
            "scripts/build-parallel-h5py.sh, or set output.writer to auto."
        )
    return "mpio" if wanted == "mpio" or (wanted == "auto" and together and has_mpio()) else "root"


@contextmanager
def new_file(path: Path, size: int) -> Iterator[Path]:
    """Yield the place for a file of about `size` bytes, as :func:`replacing` does.

    HDF5 can crash when a disk fills under it, so the space is tried first.
    """
    with replacing(path) as partial:
        with partial.open("wb") as file:
            if hasattr(os, "posix_fallocate"):
                try:
                    os.posix_fallocate(file.fileno(), 0, size + _OVERHEAD)
                except OSError as error:
                    if error.errno not in (22, 95):  # the file system cannot reserve space
                        raise
        with (
            without_file_locks(path),
            h5py.File(partial, "w", locking=False, track_order=True) as file,
        ):
            file.attrs.update(program="hpcsig", format=FORMAT)
        yield partial


@contextmanager
def opened(partial: Path) -> Iterator[h5py.File]:
    """Open a file from :func:`new_file`, with any failure to write as an OSError."""
    file = h5py.File(partial, "r+", locking=False)
    try:
        yield file
        file.flush()
    except RuntimeError as error:
        raise OSError(str(error)) from None
    finally:
        with suppress(OSError, RuntimeError):
            file.close()


def write_group(file: h5py.File, name: str, variables: Group) -> None:
    """Write `variables`. An axis with no scale of its own is numbered from 0."""
    group = file.create_group(name, track_order=True)
    for key, (axes, values) in sorted(variables.items(), key=lambda item: item[0] != item[1][0]):
        values = np.asarray(values)
        stored = values.astype("i1") if values.dtype == bool else values
        dataset = group.create_dataset(key, data=stored)
        if key == axes:
            dataset.make_scale(key)
        else:
            _attach(group, dataset, axes)


def _attach(group: h5py.Group, dataset: h5py.Dataset, axes: str) -> None:
    for axis, name, size in zip(dataset.dims, axes.split(), dataset.shape, strict=True):
        if name not in group:
            group.create_dataset(name, data=np.arange(size)).make_scale(name)
        axis.attach_scale(group[name])


def chain_paths(names: Sequence[str]) -> list[str]:
    """Return the dataset of each column of the chains."""
    return [*(f"posterior/{name}" for name in names), "sample_stats/lp"]


def create_chains(file: h5py.File, paths: Sequence[str], chains: ChainFiles) -> None:
    """Make room for the chains, so that writing them changes nothing else in the file."""
    for path in paths:
        where, _, name = path.partition("/")
        group = file[where] if where in file else file.create_group(where, track_order=True)
        plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        shape = chains.chains, len(chains.kept)
        _attach(group, group.create_dataset(name, shape, "f8", dcpl=plan), "chain draw")


def write_chains(file: h5py.File, paths: Sequence[str], chains: ChainFiles) -> None:
    """Copy the chains in, one column of one piece at a time."""
    datasets = [file[path] for path in paths]
    for rows, draws, content in chains.slabs():
        for column, dataset in enumerate(datasets):
            dataset[rows, draws] = content[:, column]


def write_chains_together(
    partial: Path, paths: Sequence[str], chains: ChainFiles, comm: Any
) -> None:
    """Have every rank of `comm` copy in its share of the pieces, in collective calls."""
    shares: list[list[Any]] = [[] for _ in range(comm.size)]
    for piece in chains.pieces:
        shares[piece.first_chain * comm.size // chains.chains].append(piece)
    slabs = chains.slabs(shares[comm.rank])
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    with h5py.File(once_visible(partial), "r+", driver="mpio", comm=comm) as file:
        datasets = [file[path].id for path in paths]
        for _ in range(max(map(len, shares))):
            slab = next(slabs, None)
            for column, dataset in enumerate(datasets):
                target = dataset.get_space()
                values = np.zeros((1, 1)) if slab is None else packed(slab[2][:, column])
                source = h5py.h5s.create_simple(values.shape)
                if slab is None:  # h5py would skip an empty write, and leave the others waiting
                    target.select_none()
                    source.select_none()
                else:
                    target.select_hyperslab((slab[0].start, slab[1].start), values.shape)
                dataset.write(source, target, values, dxpl=transfer)


def size_of(groups: Mapping[str, Group]) -> int:
    """Return the bytes that `groups` need, with their scales."""
    arrays: list[Array] = [np.asarray(v) for group in groups.values() for _, v in group.values()]
    return sum(array.nbytes + 8 * sum(array.shape) + 2048 for array in arrays)
