"""Each method's answer against the interrupt delay."""

from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.text import Text

from bwtrace.output import wording
from bwtrace.output.terminal.console import print_table
from bwtrace.stages.interrupts import Card
from bwtrace.tables.answer import HEADLINES, OWN, Answer
from bwtrace.tables.result import SCHEMA_VERSION, PathResult
from bwtrace.tables.units import format_time


def by_method(runs: list[PathResult]) -> dict[tuple[str, str], list[Answer | None]]:
    """For each metric and method, its answer in each run."""
    rows: dict[tuple[str, str], list[Answer | None]] = {}
    for k, run in enumerate(runs):
        named: list[tuple[str, str, Answer]] = [(metric, OWN, getattr(run, metric)) for metric in HEADLINES]
        for answer in run.estimates:
            variant = answer.details.get("denoiser") or (answer.hop is not None and f"hop {answer.hop}")
            named.append((answer.metric, f"{answer.estimator}" + (f", {variant}" if variant else ""), answer))
        for metric, method, cell in named:
            rows.setdefault((metric, method), [None] * len(runs))[k] = cell
    known = {key: row for key, row in rows.items() if key[1] == OWN or any(a and a.kind != "unknown" for a in row)}
    return dict(sorted(known.items(), key=lambda item: list(wording.METRICS).index(item[0][0])))


def as_dict(cards: list[Card], side: str, runs: list[PathResult], warnings: list[str]) -> dict[str, Any]:
    replays = [{"delay_s": card.delay_s, **asdict(run)} for card, run in zip(cards, runs, strict=True)]
    return {
        "schema_version": SCHEMA_VERSION,
        "model": cards[0].model,
        "side": side,
        "replays": replays,
        "warnings": warnings,
    }


def _cell(answer: Answer | None) -> str:
    if answer and answer.kind == "bounds" and answer.low_bps and answer.high_bps:
        return wording.rate_range(answer.low_bps, answer.high_bps).replace(" to ", "–")
    return wording.value(answer).replace("at least", "≥").replace("at most", "≤") if answer else "unknown"


def print_delays(cards: list[Card], runs: list[PathResult], out: Console) -> None:
    out.print(
        wording.printable(f"{runs[0].src} → {runs[0].dst}, behind a card of the {cards[0].model} model"), style="bold"
    )
    rows: list[list[str | Text]] = []
    for (metric, method), answers in by_method(runs).items():
        cells = list(map(_cell, answers))
        if method == OWN:
            rows.append([Text(cell, "bold") for cell in (wording.METRICS[metric], *cells)])
        else:
            rows.append([f"  {method}" if metric in HEADLINES else f"{wording.METRICS[metric]} ({method})", *cells])
    seen = [format_time(run.coalescence.delay_s or 0) if run.coalescence.detected else "no" for run in runs]
    print_table(
        out, [*rows, ["Coalescence detected", *seen]], ["Delay", *(format_time(card.delay_s) for card in cards)]
    )
    print_table(out, [[Text(wording.TWO_LINKS, "dim")]])
