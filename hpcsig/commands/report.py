"""``hpcsig report``: drawing a stored result again."""

from argparse import Namespace

from hpcsig.errors import JobError
from hpcsig.report.page import write_report
from hpcsig.store.folder import REPORT


def report(given: Namespace) -> None:
    """Make the report again."""

    if problems := write_report(given.folder):
        raise JobError(f"the report was written, but {'; '.join(problems)}.")
    print((given.folder if given.folder.is_dir() else given.folder.parent) / REPORT)
