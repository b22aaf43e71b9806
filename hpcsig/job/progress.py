"""Progress: a bar on a terminal, plain lines in a batch log, and a file for `hpcsig status`."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcsig.errors import JobError
from hpcsig.report.activity import describe
from hpcsig.store.atomic import write_json
from hpcsig.store.folder import LOG, PROGRESS

_LINE_SECONDS = 10.0
_FILE_SECONDS = 1.0


class Progress:
    """Tells how a job goes. A failure to tell never harms the job."""

    def __init__(self, folder: Path, show: bool) -> None:
        self._folder, self._show = folder, show
        self._began = self._said = time.monotonic()
        self._filed = -_FILE_SECONDS
        self._bar: Any = None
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
            with suppress(JobError):
                write_json(self._folder / PROGRESS, self.position, sync=False)
        is_terminal = self._show and sys.stderr.isatty()
        if is_terminal:
            self._draw_bar(is_new)
        if now > self._said + _LINE_SECONDS:
            self._log(describe(self.position))
            if not is_terminal:
                self._print(describe(self.position))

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

    def _log(self, text: str) -> None:
        self._said = time.monotonic()
        with suppress(OSError), (self._folder / LOG).open("a", encoding="utf-8") as log:
            log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}\n")

    def _print(self, text: str) -> None:
        if self._show:
            with suppress(OSError):
                sys.stderr.write(f"[{time.monotonic() - self._began:6.1f} s] {text}\n")
                sys.stderr.flush()
