"""The result that users get: a run's record, which can also load and plot itself."""

import os
from typing import TYPE_CHECKING

from ..base.text import path_from
from ..experiments.results.record import RunRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result(RunRecord):
    """The keys of result.json as attributes, with vectors as arrays; and the run's `history`, `traces` and `events`."""

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Result":
        """The result that a run left in its folder. What was null in result.json is NaN."""
        from ..experiments.results.kept_run import read_result

        return Result(**vars(read_result(path_from(folder, "folder"))))

    def plot(self, kind: str = "residuals", *, ax: "Axes | None" = None) -> "Figure":
        """Draw one of the report's plots, on `ax` or a new pyplot figure.

        Every run has "residuals", "by-time", "timeline", "cost", "agents", "allocation", "network" and "traffic". A
        coupled problem also has "outputs", a power flow "exchange", "prices" and with socopf "voltages", and a run with
        stages "stages" and "stage-prices", and in a power flow "stage-exchange".
        """
        from ..lab.reports.run_page import plot_result

        return plot_result(self, kind, ax)

    def _repr_html_(self) -> str:
        from ..lab.reports.run_page import notebook_view

        return notebook_view(self)

    def __repr__(self) -> str:
        return f"Result({self.status!r}, rounds={self.rounds}, objective={self.objective:.10g})"
