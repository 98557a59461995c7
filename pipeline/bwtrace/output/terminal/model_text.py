"""What `simulate` and `predict` print."""

from collections.abc import Iterator
from typing import Any

from rich.console import Console

from bwtrace.output import wording
from bwtrace.output.terminal.console import print_table
from bwtrace.tables.answer import HEADLINES, Estimate, estimate
from bwtrace.tables.units import format_rate, format_time


def print_truth(truth: dict[str, Any], found: list[Estimate], out: Console) -> None:
    out.print(f"Sent {truth['sent']:,} probes; {truth['received']:,} arrived. The truth:")
    narrow, tight = (estimate(metric, *[truth[f"{metric}_bps"]] * 3) for metric in HEADLINES[1:])
    names = wording.names(narrow, tight)
    print_table(out, ((name, format_rate(truth[f"{metric}_bps"])) for metric, name in names.items()))
    if links := wording.links(narrow, tight):
        print_table(out, [[links]])
    if search := truth.get("search"):
        out.print(f"The search took {search['bytes'] / 1e6:.2f} MB and {format_time(search['duration_s'])}, and found:")
        labels = wording.METRICS | {"tight_capacity": "Capacity"} | names
        print_table(out, ((labels[a.metric], wording.value(a), a.estimator or "") for a in found if a.hop is None))


def print_prediction(prediction: dict[str, Any], out: Console) -> None:
    capacity, cross, available = (
        format_rate(prediction[f"{key}_bps"]) for key in ("tight_capacity", "cross_traffic", "available")
    )
    is_path = len(prediction["links"]) > 1
    where = f"Link {prediction['tight_link']} has the least to spare: " * is_path
    out.print(f"{where}{cross} of cross traffic leaves {available} of a {capacity} link.", style="bold")
    wanted, length = f"{prediction['wanted_error']:.3g}", prediction["train_length"]
    too_long = "trains too long for " + ("these captures" if is_path else "this capture")
    trains = f"trains of {length:,} probes of {prediction['size']:,} bytes" if length else too_long
    out.print(f"Keeping the bend within {100 * float(wanted):g}% of that takes {trains}.")
    if is_path:
        out.print()
        print_table(out, _link_rows(prediction), ["Link", "Capacity", "Cross traffic", "Available", "", "Capture"])
    out.print("\nRate in / rate out that probes would see")
    columns = {"Fluid, tight link only": prediction["tight_link_ratios"]} if is_path else {}
    columns["Fluid"] = prediction["fluid_ratios"]
    columns |= {f"{curve['length']} probes": curve["ratios"] for curve in prediction["curves"]}
    rows = (
        [format_rate(rate), *("" if column[k] is None else f"{column[k]:.3f}" for column in columns.values())]
        for k, rate in enumerate(prediction["rates_bps"])
    )
    print_table(out, rows, ["Rate in", *columns])
    out.print("\nEach method on its own pattern, in one simulated run; within its range, an error may be only noise")
    print_table(
        out, map(_method_row, prediction["methods"]), ["Method", "Pattern", "Measures", "Answer", "Bias", "Range"]
    )


def _link_rows(prediction: dict[str, Any]) -> Iterator[list[str]]:
    for number, link in enumerate(prediction["links"], 1):
        roles = {
            "tight": number == prediction["tight_link"],
            "narrow": link["capacity_bps"] == prediction["capacity_bps"],
        }
        rates = (format_rate(link[f"{key}_bps"]) for key in ("capacity", "cross_traffic", "available"))
        yield [str(number), *rates, ", ".join(role for role, holds in roles.items() if holds), link["file"]]


def _method_row(row: dict[str, Any]) -> list[str]:
    answer = Estimate(**{key: value for key, value in row.items() if key not in ("pattern", "bias")})
    bias = "" if row["bias"] is None else f"{row['bias']:+.1%}"
    spread = (answer.reason or "") if answer.kind == "unknown" else wording.interval(answer)
    return [row["estimator"], row["pattern"], row["metric"].replace("_", " "), wording.value(answer), bias, spread]
