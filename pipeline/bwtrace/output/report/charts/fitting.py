"""Fits a chart's specification to one figure's data."""

import json
from typing import Any

from bwtrace.output.report.digest import Points
from bwtrace.output.report.figures.figure import Figure
from bwtrace.output.report.runtime import charts

Spec = dict[str, Any]

_ZOOM = {"name": "zoom", "select": {"type": "interval", "encodings": ["x"]}, "bind": "scales"}
_LEGEND = {"orient": "top", "offset": 4, "symbolType": "stroke", "symbolStrokeWidth": 3, "symbolOpacity": 1}
_AXIS_WIDTH, _HEIGHT, _WIDTH, _PANEL_WIDTH = 60, 230, 420, 720


def fitted(figure: Figure) -> Spec:
    """Vega-Lite that lacks only its `datasets` and its width."""
    spec: Spec = json.loads(json.dumps(charts()[figure.chart]))
    if "vconcat" in spec:
        for panel in spec["vconcat"]:
            panel["layer"] = _with_data(panel["layer"], figure.data, panel.get("data") or spec.get("data"))
        spec["vconcat"] = [panel for panel in spec["vconcat"] if panel["layer"]]
        for panel in spec["vconcat"]:
            _stack(panel["layer"], is_last=panel is spec["vconcat"][-1])
        return spec
    if methods := figure.data.get("methods"):
        colours = dict(zip(methods["method"], methods["colour"], strict=True))
        for colour in (layer["encoding"]["color"] for layer in spec["layer"] if "color" in layer["encoding"]):
            colour["scale"] = {"domain": list(colours), "range": list(colours.values())}
    lines = [name.count("\n") + 1 for name in figure.data.get("ranges", {}).get("name", [])]
    height = (9 + 13 * max(lines)) * len(lines) + 30 if lines else _HEIGHT
    return spec | {"layer": _with_data(spec["layer"], figure.data, spec.get("data")), "height": height}


def standing_alone(figure: Figure) -> Spec:
    """With its data in its layers, and nothing that only a whole page may have, so that Altair can combine it."""
    spec = {key: value for key, value in fitted(figure).items() if key not in ("$schema", "config")}
    panels = spec.get("vconcat", [spec])
    for panel in panels:
        panel["width"] = _PANEL_WIDTH if "vconcat" in spec else _WIDTH
    for part in (spec, *panels, *(layer for panel in panels for layer in panel["layer"])):
        if (points := figure.data.get(part.get("data", {}).get("name"))) is not None:
            part["data"] = {
                "values": [dict(zip(points, row, strict=True)) for row in zip(*points.values(), strict=True)]
            }
        if "color" in part.get("encoding", {}):
            part["encoding"]["color"]["title"] = None
    return spec | {"title": figure.title}


def _with_data(layers: list[Spec], data: dict[str, Points], usual: Any) -> list[Spec]:
    """A layer with nothing to draw would upset the scales."""

    def has_data(layer: Spec) -> bool:
        points = data[layer.get("data", usual)["name"]]
        columns = [points.get(channel["field"], []) for channel in layer["encoding"].values() if "field" in channel]
        return any(None not in values for values in zip(*columns, strict=False))

    return list(filter(has_data, layers))


def _stack(layers: list[Spec], is_last: bool) -> None:
    """Panels share their time axis: the last shows it, and each can zoom it."""
    layers[0]["params"] = [_ZOOM]
    named = [layer["mark"] for layer in layers if "description" in layer["mark"]]
    scale = {"domain": [mark["description"] for mark in named], "range": [mark["color"] for mark in named]}
    for layer in layers:
        mark, encoding = layer["mark"], layer["encoding"]
        mark["clip"] = True
        if "description" in mark:
            layer["transform"] = [{"calculate": json.dumps(mark["description"]), "as": "entry"}]
            encoding["color"] = {"field": "entry", "type": "nominal", "scale": scale, "legend": _LEGEND}
        encoding["y"]["axis"] = encoding["y"].get("axis", {}) | {"minExtent": _AXIS_WIDTH, "maxExtent": _AXIS_WIDTH}
        if encoding["y"]["type"] == "quantitative":
            encoding["y"]["scale"] = {"padding": 5}
        if not is_last:
            encoding["x"]["axis"] |= {"labels": False, "title": None}
