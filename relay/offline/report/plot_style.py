"""What the report's zoomable plots share."""

import base64
import html
from functools import cache
from typing import Any

import numpy as np
from plotly import io

from relay.core.block import Floats

Figure = dict[str, Any]
"""`data` and `layout` as plotly.js takes them. Plotly's own classes would spend a second on checking them."""

WIDTH_PX = 960  # fixed, so that the page can scale it to the paper
INK, FAULTY = "#263238", "#c62828"
LAYOUT: dict[str, Any] = {"font": {"family": "system-ui, sans-serif", "size": 13}}
LONGEST_NAME = 16


def label(name: str) -> str:
    """A user's name, shortened, and as text: plotly reads tags in any label."""
    half = LONGEST_NAME // 2  # names often differ only in their last letters
    short = name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
    return html.escape(short, quote=False)


def to_html(figure: Figure) -> str:
    config = {"displaylogo": False, "modeBarButtonsToRemove": ["sendChartToCloud", "select2d", "lasso2d"]}
    styled = figure | {"layout": figure["layout"] | {"template": _template()}}
    return str(io.to_html(styled, config, include_plotlyjs=False, full_html=False, validate=False))


def packed(values: Floats) -> dict[str, str]:
    """As a typed array of plotly.js."""
    return {"dtype": "f4", "bdata": base64.b64encode(values.astype(np.dtype("<f4")).tobytes()).decode()}


@cache
def _template() -> dict[str, Any]:
    return {"layout": io.templates["simple_white"].to_plotly_json()["layout"]}
