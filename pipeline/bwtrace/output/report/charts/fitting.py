"""Fits a chart's specification to one figure's data."""

import json
from typing import Any

from bwtrace.output.report.figures.figure import Figure
from bwtrace.output.report.points import Points, rows_of
from bwtrace.output.report.runtime import charts

Spec = dict[str, Any]

_ZOOM = {"name": "zoom", "select": {"type": "interval", "encodings": ["x"]}, "bind": "scales"}
_ABOVE = {"orient": "top", "offset": 4}
_STROKES = {"symbolType": "stroke", "symbolStrokeWidth": 3, "symbolOpacity": 1}
_AXIS_WIDTH, _HEIGHT, _WIDTH, _PANEL_WIDTH = 42, 230, 420, 720


def fitted(figure: Figure) -> Spec:
    """Vega-Lite that lacks only its `datasets`, and what depends on its width."""
    spec: Spec = json.loads(json.dumps(charts()[figure.chart]))
    for panel in spec.get("vconcat", [spec]):
        layers = [(layer, figure.data[(spec | panel | layer)["data"]["name"]]) for layer in panel["layer"]]
        layers = [(layer, points) for layer, points in layers if _has_data(layer, points)]
        panel["layer"] = [layer for layer, _ in layers]
        _colour(layers, figure)
    if "vconcat" in spec:
        spec["vconcat"] = [panel for panel in spec["vconcat"] if panel["layer"]]
        for panel in spec["vconcat"]:
            _stack(panel["layer"], is_last=panel is spec["vconcat"][-1])
        return spec
    lines = [name.count("\n") + 1 for name in figure.data.get("ranges", {}).get("name", [])]
    return spec | {"height": (9 + 13 * max(lines)) * len(lines) + 30 if lines else _HEIGHT}


def standing_alone(figure: Figure) -> Spec:
    """With its data in its layers, and nothing that only a whole page may have, so that Altair can combine it."""
    spec = {key: value for key, value in fitted(figure).items() if key not in ("$schema", "config", "background")}
    panels = spec.get("vconcat", [spec])
    for panel in panels:
        panel["width"] = _PANEL_WIDTH if figure.zoom else _WIDTH
        if figure.zoom:
            panel["layer"][0]["params"] = [_ZOOM]
    for part in (spec, *panels, *(layer for panel in panels for layer in panel["layer"])):
        if (points := figure.data.get(part.get("data", {}).get("name"))) is not None:
            part["data"] = {"values": rows_of(points)}
    return spec | {"title": figure.title}


def _has_data(layer: Spec, points: Points) -> bool:
    """A layer with nothing to draw would upset the scales. Times may be calculated, so they are not looked for."""
    fields = {channel["field"] for channel in layer["encoding"].values() if "field" in channel}
    if "time" in points:
        fields = fields - {"middle", "end", "edge"} | {"time"}
    return any(None not in values for values in zip(*(points.get(field, []) for field in fields), strict=False))


def _colour(layers: list[tuple[Spec, Points]], figure: Figure) -> None:
    """One legend, of the layers that describe themselves and of the figure's names that the layers hold."""
    described, names = {}, set()
    for layer, points in layers:
        if "description" in layer["mark"]:
            entry = layer["mark"].pop("description").format(name=points.get("name", [""])[0])
            described[entry] = layer["mark"]["color"]
            layer.setdefault("transform", []).append({"calculate": json.dumps(entry), "as": "entry"})
            layer["encoding"]["color"] = {"field": "entry", "type": "nominal"}
        elif "color" in layer["encoding"]:
            names.update(points[layer["encoding"]["color"]["field"]])
    colours = described | {name: colour for name, colour in figure.colours.items() if name in names}
    legend = {"title": None} | (_ABOVE if figure.zoom else {}) | (_STROKES if described else {})
    for layer, _ in layers:
        if "color" in layer["encoding"]:
            scale = {"domain": list(colours), "range": list(colours.values())}
            layer["encoding"]["color"] |= {"scale": scale, "legend": legend}


def _stack(layers: list[Spec], is_last: bool) -> None:
    """Panels share their time axis, and the last shows it."""
    for layer in layers:
        layer["mark"]["clip"] = True
        x, y = layer["encoding"]["x"], layer["encoding"].get("y")
        if y:
            y["axis"] |= {"minExtent": _AXIS_WIDTH, "maxExtent": _AXIS_WIDTH}
            y["scale"] = {"padding": 5, "nice": False}
        if "axis" in x and not is_last:
            x["axis"] |= {"labels": False, "title": None}
