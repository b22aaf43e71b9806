"""The public `Result`: a result file, with its tables, figures and draws ready for a notebook."""

import os
from typing import TYPE_CHECKING, Any

from hpcsig.store import results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(results.Result):
    __doc__ = results.Result.__doc__

    def __str__(self) -> str:
        from hpcsig.report.tables.terminal import describe

        return describe(self.summary)

    def _repr_html_(self) -> str:
        from hpcsig.report.tables.html import as_html

        return as_html(self.summary)

    def figures(self) -> dict[str, "Figure"]:
        """Draw the report's figures, by name. Jupyter shows one that ends a cell."""
        from hpcsig.report.page import draw_all

        return draw_all(self)

    def figure(self, name: str) -> "Figure":
        """Draw one of them, such as ``"triangle"`` or ``"budget"``."""
        from hpcsig.report.page import draw_all

        if not (drawn := draw_all(self, name)):
            raise KeyError(
                f"there is no figure '{name}'. Choose from: {', '.join(self.figures())}."
            )
        return drawn[name]

    def to_getdist(self) -> Any:
        """Return the draws as GetDist's ``MCSamples``; for a forecast, as its ``GaussianND``."""
        from hpcsig.report.exports.objects import to_getdist

        return to_getdist(self)

    def to_arviz(self) -> Any:
        """Return the draws, with the derived parameters, as ArviZ reads them."""
        from hpcsig.report.exports.objects import to_arviz

        return to_arviz(self)


def load(output: str | os.PathLike[str], max_draws: int | None = None) -> Result:
    """Read a job's result, given its folder or its ``result.h5``.

    With `max_draws`, each chain is thinned evenly to at most that many draws.
    """
    return Result(**vars(results.load(output, max_draws)))
