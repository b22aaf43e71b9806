"""Progress: a bar on a terminal, plain lines in a batch log, and a file for `hpcsig status`."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcsig.doing import current
from hpcsig.errors import JobError
from hpcsig.parallel.pending import list_briefly
from hpcsig.parallel.team import Team
from hpcsig.report.tables.summary import describe_position
from hpcsig.store.atomic import write_json
from hpcsig.store.folder import LOG, PROGRESS

_LINE_SECONDS = 10.0
_FILE_SECONDS = 1.0
_QUIET_SECONDS = 20.0  # with no line, after which the job says what it is doing
_STALL_SECONDS = 30.0


class Progress:
    """Tells how a job goes. A failure to tell never harms the job."""

    def __init__(self, folder: Path, show: bool) -> None:
        self._folder = folder
        self._show = show
        self._began = self._said = time.monotonic()
        self._filed = -_FILE_SECONDS
        self._bar: Any = None
        self._filing = threading.Lock()
        self.position: dict[str, Any] = {}

    def say(self, text: str) -> None:
        """Write one line to the log and to standard error."""
        self.close_bar()
        self._log(text)
        self._print(text)

    def update(self, stage: str, done: int, total: int | None = None, note: str = "") -> None:
        """Note how far `stage` has come."""
        is_new = stage != self.position.get("stage")
        self.position = {"stage": stage, "done": done, "total": total, "note": note}
        now = time.monotonic()
        if now > self._filed + _FILE_SECONDS or is_new:
            self._filed = now
            self._file(self.position)
        is_terminal = self._show and sys.stderr.isatty()
        if is_terminal:
            self._draw_bar(is_new)
        if now > self._said + _LINE_SECONDS:
            self._log(describe_position(self.position))
            if not is_terminal:
                self._print(describe_position(self.position))

    @contextmanager
    def watching(self, team: Team) -> Iterator[None]:
        """Name the workers or the step that keep the job waiting, from a thread."""
        ended = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(team, ended), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()

    def _watch(self, team: Team, ended: threading.Event) -> None:
        told = 0.0  # the length of the silence when it was last told of
        while not ended.wait(_STALL_SECONDS / 30):
            silence = team.pending.silence()
            position = {"stage": "starting", "done": 0, "total": None, "note": ""} | self.position
            if silence < told:
                told = 0.0
                self._file(position)
            if silence > max(_STALL_SECONDS, 2 * told) and (busy := team.name_busy()):
                told = silence
                text = f"waiting for {list_briefly(busy)}: no result for {silence:,.0f} s"
                self._file(position | {"note": f"{position['note']} ({text})".strip()})
                self._log(text)
                self._print(text, below_bar=self._bar is not None)
            elif time.monotonic() > self._said + _QUIET_SECONDS and (step := current()):
                self._log(step)
                self._print(step, below_bar=self._bar is not None)

    def close_bar(self) -> None:
        """Clear the terminal's line."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw_bar(self, is_new: bool) -> None:
        from tqdm import tqdm

        stage, done, total, note = self.position.values()
        if is_new or self._bar is None:
            self.close_bar()
            form = None if total else "{desc}: {n:,} {unit} [{elapsed}]"
            self._bar = tqdm(desc=stage, total=total, initial=done, leave=False, bar_format=form)
        self._bar.unit = note
        self._bar.update(done - self._bar.n)

    def _file(self, position: dict[str, Any]) -> None:
        with self._filing, suppress(JobError):
            write_json(self._folder / PROGRESS, position, sync=False)

    def _log(self, text: str) -> None:
        self._said = time.monotonic()
        with suppress(OSError), (self._folder / LOG).open("a", encoding="utf-8") as log:
            log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}\n")

    def _print(self, text: str, below_bar: bool = False) -> None:
        if self._show:
            with suppress(OSError):
                line = f"[{time.monotonic() - self._began:6.1f} s] {text}\n"
                sys.stderr.write("\n" + line if below_bar else line)
                sys.stderr.flush()
