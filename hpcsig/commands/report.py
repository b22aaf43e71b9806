"""``hpcsig report``: drawing a stored result again."""

from argparse import Namespace

from hpcsig.errors import JobError
from hpcsig.report.page import write_report
from hpcsig.store.folder import REPORT


def report(args: Namespace) -> None:
    """Make the report again."""
    if problems := write_report(args.folder):
        raise JobError(f"the report was written, but {'; '.join(problems)}.")
    print((args.folder if args.folder.is_dir() else args.folder.parent) / REPORT)
