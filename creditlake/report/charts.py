"""Build the report's charts as Vega-Lite specifications.

Text from users reaches a chart only as data, never as part of its specification. Series differ in dash or shape as well
as in colour.
"""

from typing import Any

from creditlake.report.blocks import STATUS_SIGNS, Chart, heading
from creditlake.report.queries import Row

Spec = dict[str, Any]

_TEXT_COLOUR = "#1c2733"
_BLUE = "#1f5fa8"
_ORANGE = "#d9730d"
_BOX_COLOURS = ["#6ea6e0", "#f0a35e"]  # light enough to show a dark line or text
_GREY = "#8a96a3"
_STATUS_COLOURS = {"green": "#d9efe1", "amber": "#ffd98a", "red": "#f19a91", "unknown": "#eceff2"}
_ROW_HEIGHT_PIXELS = 22


def numeric_axis(field: str, title: str | None = None, format: str = "", **scale: Any) -> Spec:
    """Return the encoding of a numeric field. `format` is a d3 number format, and `scale` has Vega-Lite's options."""
    axis: Spec = {"tickCount": 5}
    if format:
        axis["format"] = format
    return {"field": field, "type": "quantitative", "title": title or heading(field), "axis": axis, "scale": scale}


def ordinal_axis(field: str, title: str | None = None, order: list[Any] | str | None = None, **axis: Any) -> Spec:
    """Return the encoding of a field of labels. They appear in the order of the rows, unless `order` is given."""
    return {"field": field, "type": "ordinal", "title": title, "sort": order, "axis": {"labelOverlap": True, **axis}}


def lines(title: str, rows: list[Row], x: Spec, y: Spec, series: str) -> Chart:
    """Return a chart with a line for each value of the field `series`."""
    curves = {
        "mark": {"type": "line", "tooltip": True, "point": True},
        "encoding": {"x": x, "y": y, "color": _series(series), "strokeDash": _series(series)},
    }
    return Chart(title, rows, {"layer": [curves]})


def roc_curves(title: str, rows: list[Row], x: Spec, y: Spec, series: str) -> Chart:
    """Return a chart with the diagonal and a curve for each series. The field `step` orders a curve's points."""
    diagonal = {
        "data": {"values": [{}]},
        "mark": {"type": "rule", "color": _GREY, "strokeWidth": 0.7},
        "encoding": {"x": {"datum": 0}, "y": {"datum": 0}, "x2": {"datum": 1}, "y2": {"datum": 1}},
    }
    curves = {
        "mark": {"type": "line", "tooltip": True, "point": False},
        "encoding": {
            "x": x,
            "y": y,
            "color": _series(series),
            "strokeDash": _series(series),
            "order": {"field": "step"},
        },
    }
    return Chart(title, rows, {"layer": [diagonal, curves]})


def points(title: str, rows: list[Row], x: Spec, y: Spec, series: str) -> Chart:
    """Return a scatter plot with a colour and a shape for each value of the field `series`."""
    spec = {
        "mark": {"type": "point", "filled": True, "size": 80, "opacity": 0.9, "tooltip": True},
        "encoding": {"x": x, "y": y, "color": _series(series), "shape": _series(series)},
    }
    return Chart(title, rows, spec)


def bars(title: str, rows: list[Row], label: str, value: Spec) -> Chart:
    """Return a chart of horizontal bars, which leave room for long labels."""
    spec = {
        "height": _height(rows, label),
        "mark": {"type": "bar", "color": _BLUE, "tooltip": True, "height": {"band": 0.7}},
        "encoding": {"y": _label_axis(label), "x": value},
    }
    return Chart(title, rows, spec)


def columns(title: str, rows: list[Row], label: Spec, value: Spec) -> Chart:
    """Return a chart of vertical bars."""
    spec = {"mark": {"type": "bar", "color": _BLUE, "tooltip": True}, "encoding": {"x": label, "y": value}}
    return Chart(title, rows, spec)


def intervals(title: str, rows: list[Row], label: str, value: Spec) -> Chart:
    """Return a chart with a dot at each row's value, on a line from its field `lower` to its field `upper`."""
    ranges = {
        "mark": {"type": "rule", "color": _GREY, "strokeWidth": 2},
        "encoding": {"x": {**value, "field": "lower"}, "x2": {"field": "upper"}},
    }
    dots = {
        "mark": {"type": "point", "filled": True, "size": 60, "color": _BLUE, "opacity": 1, "tooltip": True},
        "encoding": {"x": value},
    }
    spec = {"height": _height(rows, label), "encoding": {"y": _label_axis(label)}, "layer": [ranges, dots]}
    return Chart(title, rows, spec)


def box_plots(title: str, rows: list[Row], label: str, value: Spec) -> Chart:
    """Return a horizontal box for each row, coloured by its `outcome`. `value` is the axis of the field `median`."""

    def span(start: str, end: str) -> Spec:
        return {"x": {**value, "field": start}, "x2": {"field": end}}

    whiskers = {"mark": {"type": "rule", "color": _TEXT_COLOUR}, "encoding": span("lower_whisker", "upper_whisker")}
    boxes = {
        "mark": {"type": "bar", "height": {"band": 0.65}, "tooltip": {"content": "data"}},
        "encoding": {**span("lower_quartile", "upper_quartile"), "color": {**_outcome(_BOX_COLOURS), "legend": None}},
    }
    medians = {"mark": {"type": "tick", "color": _TEXT_COLOUR, "thickness": 2, "opacity": 1}, "encoding": {"x": value}}
    spec = {"height": _height(rows, label), "encoding": {"y": _label_axis(label)}, "layer": [whiskers, boxes, medians]}
    return Chart(title, rows, spec)


def histograms(title: str, rows: list[Row], x: Spec, y: Spec) -> Chart:
    """Return the outline of a histogram for each `outcome`. Each row is the start of a bin, or the end of the last."""
    steps = {
        "mark": {"type": "line", "interpolate": "step-after", "tooltip": True},
        "encoding": {"x": x, "y": y, "color": _outcome([_BLUE, _ORANGE]), "strokeDash": _outcome([[1, 0], [4, 2]])},
    }
    return Chart(title, rows, {"layer": [steps]})


def correlation_matrix(title: str, rows: list[Row], x: Spec, label: str) -> Chart:
    """Return a grid that shows each row's `correlation` as a shade, and as a number without its leading zero."""
    scale = {"domain": [-1, 0, 1], "range": [_BOX_COLOURS[0], "#ffffff", _BOX_COLOURS[1]], "interpolate": "rgb"}
    fill = {"field": "correlation", "type": "quantitative", "legend": None, "scale": scale}
    cells = [{**row, "text": f"{row['correlation']:z.2f}".replace("0.", ".").replace("-", "−")} for row in rows]
    return _heat_map(title, cells, x, {**_label_axis(label), "sort": x["sort"]}, fill, text_field="text")


def traffic_lights(title: str, rows: list[Row], x: Spec, label: str) -> Chart:
    """Return a grid with a cell for each row, coloured by its `status`. A cell that is not green also has a sign."""
    scale = {"domain": list(_STATUS_COLOURS), "range": list(_STATUS_COLOURS.values())}
    fill = {"field": "status", "type": "nominal", "scale": scale, "legend": None}
    signs = {**STATUS_SIGNS, "green": ""}
    cells = [{**row, "sign": signs[row["status"]]} for row in rows]
    return _heat_map(title, cells, x, _label_axis(label), fill, text_field="sign")


def matrix(title: str, rows: list[Row], x: Spec, y: Spec) -> Chart:
    """Return a grid that shows each row's `share` as a shade and as a percentage. A dot stands for about 0%."""
    fill = {
        "field": "share",
        "type": "quantitative",
        "legend": None,
        "scale": {"range": ["#f1f6fc", "#6ea6e0"], "domain": [0, 1], "type": "sqrt"},
    }
    cells = [{**row, "percent": str(round(100 * row["share"]) or "·")} for row in rows]
    return _heat_map(title, cells, x, y, fill, text_field="percent")


def _heat_map(title: str, rows: list[Row], x: Spec, y: Spec, fill: Spec, text_field: str) -> Chart:
    cells = {"mark": {"type": "rect", "stroke": "white", "tooltip": {"content": "data"}}, "encoding": {"fill": fill}}
    text = {
        "mark": {"type": "text", "fontSize": 10, "color": _TEXT_COLOUR},
        "encoding": {"text": {"field": text_field}},
    }
    spec = {"height": _height(rows, y["field"]), "encoding": {"x": x, "y": y}, "layer": [cells, text]}
    return Chart(title, rows, spec, wide=True)


def _series(field: str) -> Spec:
    return {"field": field, "type": "nominal", "title": None, "sort": None}


def _outcome(styles: list[Any]) -> Spec:
    return {**_series("outcome"), "scale": {"domain": ["good", "default"], "range": styles}}


def _label_axis(field: str) -> Spec:
    return ordinal_axis(field, labelOverlap=False, ticks=False, domain=False, labelPadding=6)


def _height(rows: list[Row], label: str) -> int:
    return _ROW_HEIGHT_PIXELS * len({row[label] for row in rows})
