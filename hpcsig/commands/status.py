"""``hpcsig status``: how a live or ended job stands."""

import json
from argparse import Namespace
from contextlib import suppress

from hpcsig.report.tables.summary import describe_position
from hpcsig.report.tables.terminal import describe
from hpcsig.store import lock
from hpcsig.store.checkpoint import STATE
from hpcsig.store.folder import CHECKPOINT, IDENTITY, PROGRESS, RESULT, SUMMARY, stored_command
from hpcsig.store.results import load_summary


def status(args: Namespace) -> None:
    """Print how a job stands, reading only files that are replaced whole."""
    folder = args.folder
    position = "starting"
    with suppress(OSError, ValueError, KeyError):
        position = describe_position(json.loads((folder / PROGRESS).read_bytes()))
    command = stored_command(folder)
    if (owner := lock.live_owner(folder)) is not None:
        print(f"running: hpcsig {command or 'job'}, {lock.describe(owner)}\n{position}")
        return
    if (folder / lock.STALLED).exists():
        print(f"stalled: {(folder / lock.STALLED).read_text().strip()}")
        if command is None:
            print("No work was begun.")
            return
    has_result = (folder / (SUMMARY if command == "simulate" else RESULT)).exists()
    # The config is written as a job begins, and the summary as it ends.
    ended_well = (folder / SUMMARY).exists() and not (folder / lock.NAME).exists()
    if (folder / IDENTITY).exists() and not ended_well:
        kept = "from its checkpoint" if (folder / CHECKPOINT / STATE).exists() else "again"
        print(f"interrupted: hpcsig {command} is not running, and did not finish")
        print(f"last seen at {position}")
        print(f"The same command with --resume starts {kept}.")
    elif command == "simulate" and has_result:
        print(describe(json.loads((folder / SUMMARY).read_bytes())))
    else:
        print(describe(load_summary(folder)))
