"""A job's saved work: finished tasks, the sampler's state, and the pieces of its chains.

``state.npz`` names all the pieces and is replaced last, so a kill at any moment leaves either
the old checkpoint or the new one. Nothing is pickled.
"""

import io
import json
import zipfile
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.formats import FORMAT, check_format
from hpcsig.store.atomic import TEMPORARY, write_bytes
from hpcsig.store.pieces import Piece, file_crc

STATE = "state.npz"
PIECE_PATTERNS = ("tasks-*.npz", "chains-*.npy", f".*{TEMPORARY}")


class Checkpoint:
    """What has been done, in memory, and its copy in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.results: dict[str, dict[int, Array]] = defaultdict(dict)  # by stage and task
        self.sampler: dict[str, Array] = {}
        self.pieces: list[Piece] = []
        self.seconds: dict[str, float] = defaultdict(float)
        self.finished = False
        self._task_files: list[str] = []
        self._unsaved: dict[str, list[int]] = defaultdict(list)

    @classmethod
    def load(cls, folder: Path) -> "Checkpoint":
        """Read and verify the checkpoint in `folder`; with none there, return an empty one."""
        checkpoint = cls(folder)
        path = folder / STATE
        if not path.exists():
            return checkpoint
        try:
            checkpoint.sampler = _read_arrays(path)
            index = json.loads(checkpoint.sampler.pop("index").item())
            check_format(path, index["format"])
            checkpoint.seconds |= index["seconds"]
            checkpoint.finished = index["finished"]
            checkpoint.pieces = [Piece(*fields) for fields in index["pieces"]]
            checkpoint._task_files = index["tasks"]
            for name in checkpoint._task_files:
                checkpoint._read_tasks(path := folder / name)
            for piece in checkpoint.pieces:
                if file_crc(path := folder / piece.name) != piece.crc:
                    raise ValueError("its checksum has changed")
        except InputError:
            raise
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"the checkpoint file {path} is damaged or missing ({error}). Restore it from a "
                "copy, or start again with --force."
            ) from None
        return checkpoint

    def add(self, stage: str, task: int, result: Array) -> None:
        """Record a task's result. Those of one stage may differ only in their first axis."""
        self.results[stage][task] = result
        self._unsaved[stage].append(task)

    def save(self) -> None:
        """Write what is new, then the state that names it, then drop what it no longer names."""
        if self._unsaved:
            arrays = {}
            for stage, tasks in self._unsaved.items():
                results = [self.results[stage][task] for task in tasks]
                arrays[f"{stage}.tasks"] = np.array([tasks, [len(r) for r in results]])
                arrays[f"{stage}.results"] = np.concatenate(results)
            name = f"tasks-{len(self._task_files)}.npz"
            _write_arrays(self.folder / name, arrays)
            self._task_files.append(name)
            self._unsaved.clear()
        index = {
            "format": FORMAT,
            "seconds": self.seconds,
            "finished": self.finished,
            "tasks": self._task_files,
            "pieces": [list(vars(piece).values()) for piece in self.pieces],
        }
        state = self.sampler | {"index": np.array(json.dumps(index).encode())}
        _write_arrays(self.folder / STATE, state)
        remove_pieces(self.folder, {*self._task_files, *(piece.name for piece in self.pieces)})

    def _read_tasks(self, path: Path) -> None:
        arrays = _read_arrays(path)
        for stage in {name.rpartition(".")[0] for name in arrays}:
            tasks, lengths = arrays[f"{stage}.tasks"]
            results = np.split(arrays[f"{stage}.results"], np.cumsum(lengths)[:-1])
            self.results[stage] |= zip(tasks.tolist(), results, strict=True)


def remove_pieces(folder: Path, keep: set[str]) -> None:
    """Delete our pieces and partial files in `folder`, but for those named in `keep`."""
    for pattern in PIECE_PATTERNS:
        for path in folder.glob(pattern):
            if path.name not in keep:
                with suppress(FileNotFoundError):
                    path.unlink()


def _read_arrays(path: Path) -> dict[str, Array]:
    with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
        return dict(archive)


def _write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)
    write_bytes(path, content.getvalue())
