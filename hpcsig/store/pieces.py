"""Chains on disk, in pieces that never change. Each rank writes the draws that it made."""

import io
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import JobError
from hpcsig.inference.posterior.draws import Draws
from hpcsig.store.atomic import replacing
from hpcsig.store.late_files import once_visible


@dataclass(frozen=True)
class Piece:
    """A ``.npy`` file of shape (chains, d + 1, draws or more), with ln p in column d."""

    name: str
    crc: int
    first_chain: int
    chains: int
    first_draw: int
    draws: int


def within(pieces: Sequence[Piece], kept: range) -> list[Piece]:
    """Return the parts of `pieces` that hold draws in `kept`."""
    return [
        replace(piece, draws=min(piece.draws, kept.stop - piece.first_draw))
        for piece in pieces
        if piece.first_draw in kept
    ]


def file_crc(path: Path) -> int:
    """Return the CRC-32 of a file."""
    crc = 0
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            crc = zlib.crc32(chunk, crc)
    return crc


@dataclass
class Buffer:
    """The draws that one process has not yet written, by first chain and first draw."""

    windows: dict[tuple[int, int], Draws] = field(default_factory=dict)

    def add(self, first_chain: int, first_draw: int, draws: Draws, is_new: bool) -> None:
        """Keep `draws`. If they begin anew, the earlier ones are of no more use."""
        if is_new:
            self.windows = {at: held for at, held in self.windows.items() if at[1] == first_draw}
        self.windows[first_chain, first_draw] = draws

    def write(self, folder: Path, kept: range) -> list[Piece]:
        """Write the draws in `kept`, joining consecutive windows, and forget them all."""
        runs: list[tuple[int, int, list[Draws]]] = []
        follows = None
        for (chain, draw), window in sorted(self.windows.items()):
            if draw in kept:
                if (chain, draw) != follows:
                    runs.append((chain, draw, []))
                runs[-1][2].append(window)
                follows = chain, draw + window.theta.shape[2]
        self.windows = {}
        return [_write_piece(once_visible(folder), *run) for run in runs]


def _write_piece(folder: Path, first_chain: int, first_draw: int, windows: list[Draws]) -> Piece:
    chains, size, _ = windows[0].theta.shape
    count = sum(window.theta.shape[2] for window in windows)
    path = folder / f"chains-{first_chain}+{chains}-{first_draw}+{count}.npy"
    header = io.BytesIO()
    shape = (chains, size + 1, count)
    description = {"descr": windows[0].theta.dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, description)
    crc = zlib.crc32(header.getvalue())
    # A chain at a time stays in the cache. And numpy's own writer would hide why a write failed.
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(header.getvalue())
        for chain in range(chains):
            of_chain = Draws.joined([window[chain : chain + 1] for window in windows])
            content = np.vstack([of_chain.theta[0], of_chain.log_prob]).data
            file.write(content)
            crc = zlib.crc32(content, crc)
    return Piece(path.name, crc, first_chain, chains, first_draw, count)


@dataclass(frozen=True)
class ChainFiles:
    """The draws in `kept`, of all chains. Column d is ln p."""

    folder: Path
    pieces: Sequence[Piece]
    chains: int
    columns: int
    kept: range

    def __post_init__(self) -> None:
        if sum(piece.chains * piece.draws for piece in self.pieces) != self.chains * len(self.kept):
            raise JobError(f"{self.folder}: some draws are missing. Run again with --resume.")

    def slabs(self, pieces: Sequence[Piece] | None = None) -> Iterator[tuple[slice, slice, Array]]:
        """Yield where each piece belongs, by chain and draw, and its content, mapped."""
        for piece in self.pieces if pieces is None else pieces:
            first = piece.first_draw - self.kept.start
            content = np.load(once_visible(self.folder / piece.name), mmap_mode="r")[
                :, :, : piece.draws
            ]
            rows = slice(piece.first_chain, piece.first_chain + piece.chains)
            yield rows, slice(first, first + piece.draws), content

    def column(self, index: int) -> Array:
        """Return one column, with shape (chain, draw)."""
        values = np.empty((self.chains, len(self.kept)))
        for rows, draws, content in self.slabs():
            values[rows, draws] = content[:, index]
        return values

    def take(self, picks: Array) -> Draws:
        """Return each chain's draws at `picks`."""
        values = np.empty((self.chains, self.columns, len(picks)))
        for rows, draws, content in self.slabs():
            here = (picks >= draws.start) & (picks < draws.stop)
            values[rows, :, here] = content[:, :, picks[here] - draws.start]
        return Draws(values[:, :-1], values[:, -1])

    def best(self) -> Array:
        """Return the parameters of the draw with the highest ln p."""
        log_prob = self.column(-1)
        chain, draw = np.unravel_index(log_prob.argmax(), log_prob.shape)
        return self.take(np.array([draw])).theta[chain, :, 0]
