"""What the report's zoomable plots share."""

import html

from plotly.graph_objects import Figure

WIDTH_PX = 960  # fixed, so that the page can scale it to the paper
INK, FAULTY = "#263238", "#c62828"
LAYOUT = {"template": "simple_white", "font": {"family": "system-ui, sans-serif", "size": 13}}
LONGEST_NAME = 16


def label(name: str) -> str:
    """A user's name, shortened, and as text: plotly reads tags in any label."""
    half = LONGEST_NAME // 2  # names often differ only in their last letters
    short = name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
    return html.escape(short, quote=False)


def to_html(figure: Figure) -> str:
    config = {"displaylogo": False, "modeBarButtonsToRemove": ["sendChartToCloud", "select2d", "lasso2d"]}
    return str(figure.to_html(full_html=False, include_plotlyjs=False, config=config))
