"""Reading ``result.h5``."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, suggest
from hpcsig.formats import check_format
from hpcsig.readers.formats.containers import HDF5_SIGNATURE, read_hdf5
from hpcsig.store.folder import IDENTITY, RESULT, stored_command

DOCUMENTS = ("summary", "config", "provenance", "labels")  # JSON attributes of the file


@dataclass(frozen=True)
class BestFit:
    """Spectra (S, F) in K, with NaN where the data are flagged, such that

    ``data = foreground + signal + sum(components.values()) + residual``.

    The parameters are those of the best draw. All that is linear has its likeliest value there.

    Attributes
    ----------
    frequencies
        (F,) in MHz.
    signal
        As each spectrum receives it, through the instrument's response.
    components
        By name. In a robust fit, a process is zero unless the likeliest hypothesis has it.
    """

    frequencies: Array
    data: Array
    foreground: Array
    signal: Array
    components: dict[str, Array]
    residual: Array


@dataclass(frozen=True)
class Result:
    """A result file, in memory. ``result["linear/signal_mean"]`` gives any of its datasets.

    Attributes
    ----------
    summary
        The content of ``summary.json``.
    config
        The config, with all defaults filled in.
    provenance
        Versions, the seed, checksums of the inputs, and the MPI and BLAS in use.
    labels
        For each free parameter: its ``unit``, ``latex`` symbol and prior ``range``.
    """

    path: Path
    summary: dict[str, Any] = field(repr=False)
    config: dict[str, Any] = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)
    labels: dict[str, dict[str, Any]] = field(repr=False)
    datasets: dict[str, Array] = field(repr=False, compare=False)

    def __getitem__(self, name: str) -> Array:
        if name not in self.datasets:
            raise KeyError(f"{self.path} has no '{name}'. {suggest(name, self.datasets)}")
        return self.datasets[name]

    def __contains__(self, name: str) -> bool:
        return name in self.datasets

    @property
    def names(self) -> list[str]:
        """The free parameters."""
        return list(self.labels)

    @property
    def posterior(self) -> dict[str, Array]:
        """The draws of each parameter, with shape (chain, draw). Empty if there are no chains."""
        return {n: self[f"posterior/{n}"] for n in self.names if f"posterior/{n}" in self}

    @property
    def derived(self) -> dict[str, Array]:
        """The draws of each derived parameter, with the same shape."""
        return {name: self[f"derived/{name}"] for name in self.summary.get("derived", {})}

    @property
    def best_fit(self) -> BestFit:
        """The data of a run at its best fit: the foreground, signal, components and residual."""
        if "best_fit" not in self.summary:
            raise InputError(
                f"{self.path} has no best fit. A finished `hpcsig run` stores one, from version "
                "0.4 on. Run its config.yaml into a new folder."
            )
        names = self.summary["best_fit"]["components"]
        return BestFit(
            frequencies=self["best_fit/frequency"],
            data=self["observed_data/data"],
            foreground=self["best_fit/foreground"],
            signal=self["best_fit/signal"],
            components={name: self["best_fit/components"][i] for i, name in enumerate(names)},
            residual=self["best_fit/residual"],
        )


def load(output: str | os.PathLike[str], max_draws: int | None = None) -> Result:
    """Read a job's result, given its folder or its ``result.h5``.

    With `max_draws`, each chain is thinned evenly to at most that many draws.
    """
    return _load(Path(output), lambda _: max_draws)


def load_sample(output: Path, samples: int, least: int = 1) -> Result:
    """Read a result, thinned to `samples` in all, or to `least` draws of each chain."""
    return _load(output, lambda chains: max(samples // chains, least))


def load_summary(output: Path) -> dict[str, Any]:
    """Read a result's summary, and none of its datasets."""
    with _opened(output) as (_, file):
        return json.loads(file.attrs["summary"])


def _load(output: Path, most_draws: Callable[[int], int | None]) -> Result:
    with _opened(output) as (path, file):
        documents = {name: json.loads(file.attrs[name]) for name in DOCUMENTS}
        chains = documents["summary"].get("sampler", {}).get("chains", 1)
        return Result(path, datasets=_read_datasets(file, most_draws(chains)), **documents)


@contextmanager
def _opened(output: Path) -> Iterator[tuple[Path, h5py.File]]:
    path = _locate(output)
    try:
        with read_hdf5(path) as file:
            if file.attrs.get("program") != "hpcsig" or "format" not in file.attrs:
                raise InputError(
                    f"{path} is an HDF5 file, but not an hpcsig result. Check the path."
                )
            check_format(path, file.attrs["format"])
            if "summary" not in file.attrs:
                raise InputError(f"{path} is an input file, not an hpcsig result. Check the path.")
            yield path, file
    except (OSError, RuntimeError, KeyError, json.JSONDecodeError) as error:
        is_short = "truncated" in str(error) or path.stat().st_size < 2048
        fault = "truncated" if is_short else "damaged"
        raise InputError(
            f"{path} is {fault} ({error}). Copy it again, or remake it by running the job's "
            "command with --resume."
        ) from None


def _locate(output: Path) -> Path:
    path = output / RESULT if output.is_dir() else output
    if not path.exists():
        if stored_command(output) == "simulate":
            raise InputError(
                f"{output} holds simulated files and no result. Fit them with `hpcsig run`."
            )
        if (output / IDENTITY).exists():
            raise InputError(
                f"{path} is missing: the job is still running, or was killed. See `hpcsig status`; "
                "--resume continues it."
            )
        raise InputError(f"{path} does not exist: the result is missing. Check the path.")
    try:
        with path.open("rb") as file:
            start = file.read(len(HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check its permissions.") from None
    if not start:
        raise InputError(f"{path} is empty. Copy it again, or remake it with --resume.")
    if not HDF5_SIGNATURE.startswith(start):
        raise InputError(f"{path} is not an hpcsig result: it is not HDF5. Check the path.")
    return path


def _read_datasets(file: h5py.File, max_draws: int | None) -> dict[str, Array]:
    datasets = {}
    for where, group in file.items():
        every = -(-len(group["draw"]) // max_draws) if max_draws and "draw" in group else 1
        for name, dataset in group.items():
            is_thinned = every > 1 and name != "chain"
            values = dataset[..., ::every] if is_thinned else dataset[()]
            datasets[f"{where}/{name}"] = np.asarray(values)
    return datasets
