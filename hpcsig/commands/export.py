"""``hpcsig export``: a result in another program's format."""

import sys
from argparse import Namespace

from hpcsig.report.exports import files as exports
from hpcsig.store.results import load


def export(given: Namespace) -> None:
    """Write a result for other programs."""

    result = load(given.folder, max_draws=None if given.format == "getdist" else 1)
    written = exports.export(result, given.format, given.output)
    print(*(written if len(written) < 6 else [written[0], "...", *written[-3:]]), sep="\n")
    if result.summary["status"] == "unconverged" or not result.summary.get("fit", {}).get(
        "adequate", True
    ):
        print(
            "hpcsig: warning: this fit is unconverged or not adequate; see its report.",
            file=sys.stderr,
        )
