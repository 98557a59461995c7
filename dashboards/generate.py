"""Writes the Grafana dashboards with Grafana's own SDK: `python -m dashboards.generate`."""

import json
from collections.abc import Callable
from pathlib import Path
from string import ascii_uppercase
from typing import Any, NamedTuple

from grafana_foundation_sdk.builders import dashboard, prometheus, stat, statetimeline, timeseries
from grafana_foundation_sdk.builders.common import VizLegendOptions, VizTooltipOptions
from grafana_foundation_sdk.cog import builder, variants
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model

from bwtrace.output.feeds.metrics import BOTTLENECKS
from bwtrace.output.history import TAGS
from bwtrace.output.wording import METRICS
from bwtrace.tables.answer import HEADLINES
from bwtrace.verdict.alarms.readings import EVENT_COUNTS, EVENT_TIMES, HELD

Query = builder.Builder[variants.Dataquery]

_PARTS = ("estimate", "low", "high", "at_least", "at_most", "truth")
_DOTTED = {"fill": "dot", "dash": [0, 10]}
_STYLES: dict[str, dict[str, Any]] = {
    "/^(low|high) .*/": {"custom.lineWidth": 1, "custom.lineStyle": _DOTTED, "custom.showPoints": "never"},
    "/^at_(least|most) .*/": {"custom.drawStyle": "points", "color": {"mode": "fixed", "fixedColor": "gray"}},
}


class Reading(NamedTuple):
    """Something that is observed of each trace."""

    metric: str  # in Prometheus
    field: str  # in InfluxDB
    legend: str = ""
    labels: str = ""  # that choose it among the metric's series


def _divided(metric: str, label: str, fields: dict[str, str]) -> list[Reading]:
    return [Reading(metric, field, f"{part} ", f',{label}="{part}"') for part, field in fields.items()]


_THROUGHPUT = Reading("bwtrace_throughput_bytes_per_second", "throughput_bps")
_DELAYS = [
    Reading("bwtrace_queue_delay_seconds", "queue_s", "p95 "),
    Reading("bwtrace_median_queue_delay_seconds", "median_queue_s", "median "),
]
_ROUND_TRIPS = [
    Reading("bwtrace_round_trip_seconds", "rtt_s", "least "),
    Reading("bwtrace_loaded_round_trip_seconds", "p95_rtt_s", "loaded "),
]
_LOSS = Reading("bwtrace_loss_ratio", "loss")
_BOTTLENECK = Reading("bwtrace_bottleneck_kind", "bottleneck")


class Store(NamedTuple):
    name: str
    plugin: str
    sources: str  # the query that lists them
    rate: Callable[[str, str], Query]  # of a metric and a part of its answer
    reading: Callable[[Reading], Query]


def _promql(metric: str, legend: str = "", labels: str = "") -> prometheus.Dataquery:
    """`max by` joins what was filled in to what was scraped; `last_over_time` finds samples between the steps."""
    samples = f'last_over_time({metric}{{source=~"$source"{labels}}}[$__interval])'
    factor = "8 * " if metric.endswith("_bytes_per_second") else ""
    query = prometheus.Dataquery().expr(f"{factor}max by ({', '.join(TAGS)}) ({samples})")
    return query.legend_format(legend + "{{source}} {{src}} → {{dst}}")


def _prometheus_rate(metric: str, part: str) -> Query:
    return _promql(f"bwtrace_{metric}{'' if part == 'estimate' else f'_{part}'}_bytes_per_second", f"{part} ")


class _InfluxQL(builder.Builder[variants.Dataquery]):
    """The SDK has no model of InfluxDB's queries."""

    def __init__(self, field: str, metric: str, legend: str = "") -> None:
        tags = ", ".join(f'"{tag}"' for tag in (*TAGS, "span"))
        where = f""""metric" = '{metric}' AND "source" =~ /^$source$/ AND $timeFilter"""
        self._keys = {
            "rawQuery": True,
            "resultFormat": "time_series",
            "query": f'SELECT "{field}" FROM "bwtrace" WHERE {where} GROUP BY {tags}',
            "alias": f"{legend}$tag_source $tag_src → $tag_dst ($tag_span)",
        }

    def build(self) -> Any:
        return dict(self._keys)


def _influx_rate(metric: str, part: str) -> Query:
    return _InfluxQL(f"{'value' if part == 'estimate' else part}_bps", metric, f"{part} ")


STORES = {
    "prometheus": Store(
        "Prometheus",
        "prometheus",
        "label_values(bwtrace_measured_timestamp_seconds, source)",
        _prometheus_rate,
        lambda reading: _promql(reading.metric, reading.legend, reading.labels),
    ),
    "influxdb": Store(
        "InfluxDB",
        "influxdb",
        'SHOW TAG VALUES FROM "bwtrace" WITH KEY = "source"',
        _influx_rate,
        lambda reading: _InfluxQL(reading.field, "available", reading.legend),
    ),
}


def _lines(title: str, unit: str, queries: list[Query]) -> timeseries.Panel:
    panel = timeseries.Panel().title(title).unit(unit).min(0).targets(queries).span(12).height(8)
    panel.legend(VizLegendOptions().show_legend(True)).tooltip(
        VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI)
    )
    return panel.span_nulls(True).show_points(common.VisibilityMode.ALWAYS).point_size(4)


def _rates(store: Store, metric: str) -> timeseries.Panel:
    panel = _lines(METRICS[metric], "bps", [store.rate(metric, part) for part in _PARTS]).line_width(2)
    for names, style in _STYLES.items():
        panel.override_by_regexp(names, [model.DynamicConfigValue(key, value) for key, value in style.items()])
    return panel.description("IP layer. Dotted lines are the 95% interval; grey points are bounds, not estimates.")


def _readings(store: Store, title: str, unit: str, readings: list[Reading]) -> timeseries.Panel:
    return _lines(title, unit, list(map(store.reading, readings)))


def _totals(store: Store, title: str, unit: str, readings: list[Reading]) -> timeseries.Panel:
    """A trace's totals are no line. A trace that could not show one leaves a gap, and not a zero."""
    panel = _readings(store, title, unit, readings).draw_style(common.GraphDrawStyle.POINTS).point_size(7)
    return panel.description("Of each capture. Where there is no point, the capture could not show it.")


def _bottleneck(store: Store) -> statetimeline.Panel:
    """Prometheus has the kinds as numbers, and InfluxDB as words."""
    names = {str(number): model.ValueMappingResult(text=kind) for number, kind in enumerate(BOTTLENECKS)}
    panel = statetimeline.Panel().title("Bottleneck").targets([store.reading(_BOTTLENECK)])
    colours = dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC)
    return panel.mappings([model.ValueMap(options=names)]).color_scheme(colours).span_nulls(True).span(24).height(4)


def _age() -> stat.Panel:
    age = prometheus.Dataquery().expr('time() - max(bwtrace_measured_timestamp_seconds{source=~"$source"})')
    return stat.Panel().title("Age of the newest measurement").unit("s").targets([age]).span(24).height(3)


def board(name: str) -> str:
    store = STORES[name]
    chosen = common.DataSourceRef(type_val=store.plugin, uid="${datasource}")
    sources = dashboard.QueryVariable("source").label("Source").datasource(chosen).query(store.sources)
    sources.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).multi(True).include_all(True).all_value(".*")
    made = dashboard.Dashboard(f"bwtrace ({store.name})").uid(f"bwtrace-{name}").refresh("1m").time("now-7d", "now")
    made.tooltip(model.DashboardCursorSync.CROSSHAIR)
    made.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type(store.plugin))
    made.with_variable(sources)
    panels: list[Any] = [
        _rates(store, HEADLINES[0]).span(24).height(10),
        _bottleneck(store),
        _readings(store, "Throughput", "bps", [_THROUGHPUT]),
        _totals(store, "Time held back, by cause", "s", _divided("bwtrace_held_back_seconds", "cause", HELD)),
        _totals(store, "Events", "none", _divided("bwtrace_events", "kind", EVENT_COUNTS)),
        _totals(store, "Time in events", "s", _divided("bwtrace_event_duration_seconds", "kind", EVENT_TIMES)),
        _readings(store, "Queueing delay", "s", _DELAYS),
        _readings(store, "Round trip", "s", _ROUND_TRIPS),
        _readings(store, "Loss", "percentunit", [_LOSS]).span(24),
        *(_rates(store, metric) for metric in HEADLINES[1:]),
        *([_age()] if name == "prometheus" else []),
    ]
    for number, panel in enumerate(panels, 1):
        made.with_panel(panel.id(number).datasource(chosen))
    keys = json.loads(JSONEncoder().encode(made.build()))
    for panel in keys["panels"]:
        for letter, target in zip(ascii_uppercase, panel["targets"], strict=False):
            target["refId"] = letter
    return json.dumps(keys, indent=2, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    for file in STORES:
        Path(__file__).with_name(f"{file}.json").write_text(board(file), "utf-8")
