"""``hpcsig export``: a result in another program's format."""

import sys
from argparse import Namespace

from hpcsig.report.exports import files as exports
from hpcsig.store.results import load


def export(args: Namespace) -> None:
    """Write a result for other programs."""
    result = load(args.folder, max_draws=None if args.format == "getdist" else 1)
    written = exports.export(result, args.format, args.output)
    print(*(written if len(written) < 6 else [written[0], "...", *written[-3:]]), sep="\n")
    is_adequate = result.summary.get("fit", {}).get("adequate", True)
    if result.summary["status"] == "unconverged" or not is_adequate:
        sys.stderr.write("hpcsig: warning: this fit is unconverged or rejected; see its report.\n")
