"""A folder of results as a notebook shows it: its report's verdict, and its report's figures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from chargebed_core.errors import did_you_mean

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from chargebed.report.page import Page

_TITLE_PX = 36


class Figures(Mapping[str, "Figure"]):
    """Each look-up makes a new figure, so a change to one stays with whoever made it."""

    def __init__(self, page: Page) -> None:
        self._views = {
            f"{chart.title}: {name}" if place else chart.title: (chart.caption, view)
            for chart in page.charts()
            for place, (name, view) in enumerate(chart.views.items())
        }

    def __getitem__(self, title: str) -> Figure:
        from plotly.graph_objects import Figure

        from chargebed.report.charts.figure import plain

        if title not in self._views:
            raise KeyError(f"The report has no figure {title}. {did_you_mean(str(title), self._views)}")
        caption, view = self._views[title]
        layout = view["layout"]
        heading = {"text": plain(title), "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 12}}
        layout = layout | {
            "template": "none",
            "title": heading,
            "meta": {"caption": caption},
            "height": layout["height"] + _TITLE_PX,
            "margin": layout["margin"] | {"t": layout["margin"]["t"] + _TITLE_PX},
        }
        return Figure(view["data"], layout)

    def __contains__(self, title: object) -> bool:
        return title in self._views

    def __iter__(self) -> Iterator[str]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self)) or "The report has no figures."


class Shown:
    folder: Path

    @cached_property
    def figures(self) -> Mapping[str, Figure]:
        """The report's charts as Plotly figures, by title. A chart's further views are "title: view"."""
        return Figures(self._page)

    @cached_property
    def _page(self) -> Page:
        from chargebed.report.writing import page_of

        return page_of(self.folder)

    def _repr_html_(self) -> str:
        from chargebed.report.page import render_verdict

        return render_verdict(self._page)
