"""Who holds tasks, so that a worker that stalls can be named."""

import math
import time
from collections import Counter

_MOST_NAMED = 4
_LONGEST_LOOK = 1.0  # seconds; after a longer gap, the root was busy or the job was suspended


class PendingTasks:
    """The tasks that each worker holds. Another thread may read it."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit  # --stall-seconds
        self.held: Counter[int] = Counter()
        self.total = 0
        self._heard = self._looked = self._waited = 0.0

    def _restart(self) -> None:
        self._heard = self._looked = time.monotonic()
        self._waited = 0.0

    def expect(self) -> None:
        """Note that a wait for the workers begins, unless they owe an answer already."""
        if not self.total:
            self._restart()

    def give(self, worker: int) -> None:
        """Note that `worker` was handed a task."""
        self.expect()
        self.held[worker] += 1
        self.total += 1

    def take(self, worker: int) -> None:
        """Note that `worker` answered."""
        self._restart()
        self.held[worker] -= 1
        self.total -= 1

    def silence(self) -> float:
        """Return the seconds for which tasks have been out with no answer to any."""
        return time.monotonic() - self._heard if self.total else 0.0

    def is_overdue(self) -> bool:
        """Tell whether the root has waited past the limit with no answer. Ask all through a wait.

        Only time that it spent waiting counts, since it hears nothing while it works or saves.
        """
        now = time.monotonic()
        self._waited += min(now - self._looked, _LONGEST_LOOK)
        self._looked = now
        return self._waited > self.limit

    def busy(self) -> list[int]:
        """Return the workers that hold tasks."""
        return sorted(worker for worker, count in dict(self.held).items() if count)


def list_briefly(names: list[str]) -> str:
    """Join the first few of `names`, and count the rest."""
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")
