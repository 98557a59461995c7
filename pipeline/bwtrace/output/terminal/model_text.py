"""What `simulate` and `predict` print."""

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
        format_rate(prediction[f"{key}_bps"]) for key in ("capacity", "cross_traffic", "available")
    )
    out.print(f"{cross} of cross traffic leaves {available} of a {capacity} link.", style="bold")
    wanted, length = f"{prediction['wanted_error']:.3g}", prediction["train_length"]
    trains = (
        f"trains of {length:,} probes of {prediction['size']:,} bytes" if length else "trains too long for this capture"
    )
    out.print(f"Keeping the bend within {100 * float(wanted):g}% of that takes {trains}.")
    out.print("\nRate in / rate out that probes would see")
    columns = [prediction["fluid_ratios"], *(curve["ratios"] for curve in prediction["curves"])]
    rows = (
        [format_rate(rate), *("" if column[k] is None else f"{column[k]:.3f}" for column in columns)]
        for k, rate in enumerate(prediction["rates_bps"])
    )
    print_table(out, rows, ["Rate in", "Fluid", *(f"{curve['length']} probes" for curve in prediction["curves"])])
    out.print("\nEach method on its own pattern, in one simulated run; within its range, an error may be only noise")
    print_table(
        out, map(_method_row, prediction["methods"]), ["Method", "Pattern", "Measures", "Answer", "Bias", "Range"]
    )


def _method_row(row: dict[str, Any]) -> list[str]:
    answer = Estimate(**{key: value for key, value in row.items() if key not in ("pattern", "bias")})
    bias = "" if row["bias"] is None else f"{row['bias']:+.1%}"
    spread = wording.interval(answer)
    return [row["estimator"], row["pattern"], row["metric"].replace("_", " "), wording.value(answer), bias, spread]
