"""Who holds tasks, so that a worker that stalls can be named."""

import time
from collections import Counter

_MOST_NAMED = 4


class PendingTasks:
    """The tasks that each worker holds. Another thread may read it."""

    def __init__(self) -> None:
        self.held: Counter[int] = Counter()
        self.total = 0
        self._heard = 0.0

    def give(self, worker: int) -> None:
        """Note that `worker` was handed a task."""
        if not self.total:
            self._heard = time.monotonic()
        self.held[worker] += 1
        self.total += 1

    def take(self, worker: int) -> None:
        """Note that `worker` answered."""
        self._heard = time.monotonic()
        self.held[worker] -= 1
        self.total -= 1

    def silence(self) -> float:
        """Return the seconds for which tasks have been out with no answer to any."""
        return time.monotonic() - self._heard if self.total else 0.0

    def busy(self) -> list[int]:
        """Return the workers that hold tasks."""
        return sorted(worker for worker, count in dict(self.held).items() if count)


def list_briefly(names: list[str]) -> str:
    """Join the first few of `names`, and count the rest."""
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")
