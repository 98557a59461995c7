"""The result as `bwtrace analyze` prints it: the answer first."""

from rich.console import Console
from rich.text import Text

from bwtrace.output import wording
from bwtrace.output.terminal.console import print_table
from bwtrace.output.terminal.text_plot import response_curve
from bwtrace.tables.answer import HEADLINES, Estimate
from bwtrace.tables.result import PathResult, Result, Window


def print_result(result: Result, out: Console, all_methods: bool) -> None:
    """`all_methods` also lists those that gave no number."""
    if not result.paths:
        out.print("This trace has no path to measure.")
        return
    _print_path(result, 0, out, all_methods)
    brief = []
    for index, path in enumerate(result.paths[1:], 1):
        if path.available.kind == "estimate":
            out.print()
            _print_path(result, index, out, all_methods)
        else:
            brief.append(
                (
                    f"{path.src} → {path.dst}",
                    f"{path.packets:,}",
                    *(wording.value(getattr(path, m)) for m in HEADLINES[:2]),
                )
            )
    if brief:
        out.print()
        print_table(out, brief, ("Other paths", "Packets", "Available", "Capacity"))


def _print_path(result: Result, index: int, out: Console, all_methods: bool) -> None:
    path = result.paths[index]
    out.print(wording.printable(f"{path.src} → {path.dst}"), style="bold")
    because = wording.bottleneck_reason(path)
    answers = wording.headlines(path)
    print_table(
        out, ((name, Text(wording.value(answer), "bold"), wording.certainty(answer)) for name, answer in answers)
    )
    print_table(out, [[Text.assemble("Bottleneck: ", (wording.bottleneck(path), "bold"), f". {because}".rstrip())]])
    facts = {"Observed:": wording.observed(path), "Held back by": wording.held_back(path)}
    print_table(out, [[f"{label} {fact}."] for label, fact in facts.items() if fact])
    print_table(out, [[Text(f"{wording.summary(path)}. Rates are at the IP layer.", "dim")]])
    curve = result.tables["curves"].filter(path=index)
    if "TCP" not in path.patterns and (lines := response_curve(curve, path.available.value_bps)):
        out.print("", *(f"  {line}" for line in lines), sep="\n", soft_wrap=True)
    if path.series:
        out.print()
        print_table(out, map(_window_row, path.series), ("Window", "Available", "", ""))
    _print_methods(path, out, all_methods)
    if path.notes:
        out.print()
        print_table(out, ([note + "."] for note in path.notes))
    for advice in path.advice:  # unwrapped, so that its commands can be copied
        out.print("", *(f"  {line}" for line in advice.splitlines()), sep="\n", soft_wrap=True)


def _print_methods(path: PathResult, out: Console, all_methods: bool) -> None:
    shown = [a for a in path.estimates if all_methods or a.kind != "unknown" or a.hop is not None]
    if shown:
        out.print()
        print_table(out, map(_method_row, shown), ("Method", "Measures", "Answer", "Range", ""))
    if aside := [a.estimator or "" for a in path.estimates if (a.reason or "").startswith("set aside")]:
        batches = "the radio's batching" if path.bottleneck.kind == "radio" else "interrupt coalescence"
        print_table(out, [[f"Set aside because of {batches}: {', '.join(aside)}."]])


def _window_row(window: Window) -> tuple[str, ...]:
    return wording.moment(window.start_s), wording.value(window), wording.certainty(window), "changed" * window.changed


def _method_row(answer: Estimate) -> tuple[str, ...]:
    what = answer.metric.replace("_", " ") + ("" if answer.hop is None else f", hop {answer.hop}")
    ranged = answer.kind == "estimate" and answer.low_bps != answer.high_bps
    spread = wording.rate_range(answer.low_bps or 0, answer.high_bps or 0) if ranged else ""
    grey = answer.details.get("grey_bps")
    remarks = [answer.reason, grey and f"grey region {wording.rate_range(*grey)}"]
    return answer.estimator or "", what, wording.value(answer), spread, "; ".join(filter(None, remarks))
