"""What a worker does with one trial: simulate it, analyse it, and put the truth beside each answer."""

from dataclasses import replace

import polars as pl

from bwtrace.batch.comparing.trials import Trial
from bwtrace.batch.job import Options
from bwtrace.batch.work import FAULTS, Outcome, cause_of_fault
from bwtrace.dataset import part
from bwtrace.estimators.registry import ESTIMATORS, methods_of
from bwtrace.jobs.analysis import result_of
from bwtrace.jobs.record import given
from bwtrace.jobs.simulation import run_scenario, search_of
from bwtrace.output.answers import WHOLE_TRACE, answers_of, with_truth
from bwtrace.output.comparing.judged import METHOD
from bwtrace.output.report.digest import digest_of
from bwtrace.passes.paths import TimedPath
from bwtrace.probing.rounds import as_methods
from bwtrace.probing.simulated import RECEIVER, SENDER, SimulatedPath
from bwtrace.tables.answer import HEADLINES


def work(trial: Trial, options: Options) -> Outcome:
    """Methods that coalescence or a radio breaks run all the same, since how far they miss is the question."""
    try:
        path, chosen = run_scenario(trial.scenario, options.searches), methods_of(options.chosen())
        search, keys = search_of(trial.scenario, options.searches)[0], trial.scenario.probes
        searched = as_methods(search.name, path.rounds) if search else ()
        result = result_of(
            [TimedPath.sent(path.probes(), SENDER, RECEIVER)],
            options.missing_plugins(),
            methods=chosen._replace(own=chosen.own + searched, sets_aside=False),
            capacity_bps=options.capacity_bps,
            window_s=options.window_s or keys.every,
        )
        answers, cost = _with_truth(answers_of(result, trial.source), path), path.cost()
        senders = [search.name, *(method.name for method in searched)] if search and not options.any_probes else []
        answers = answers.with_columns(
            probing=pl.lit(search.name if search else keys.pattern),
            own_probes=_own_probes(senders, options),
            cost_bytes=cost["bytes"],
            cost_packets=cost["packets"],
            cost_s=cost["duration_s"],
        )
        digest = digest_of(replace(result, inputs=[trial.file], options=given(options.by_name())))
    except FAULTS as problem:
        return failed(trial, cause_of_fault(problem, trial.source))
    note = part.Note(trial.source, trial.fingerprint, answers["time_ns"][0], digest, likeness=trial.family)
    return Outcome.of(_labelled(answers, trial), note, result)


def _with_truth(answers: pl.DataFrame, path: SimulatedPath) -> pl.DataFrame:
    truth, windows = path.truth(), answers["start_s", "end_s"].rows()
    spare = {window: path.available_in(*window) for window in set(windows) - {(None, None)}}
    rates: dict[str, pl.Expr] = {metric: pl.lit(truth[f"{metric}_bps"]) for metric in HEADLINES}
    in_windows = pl.Series([spare.get(window) for window in windows], dtype=pl.Float64)
    rates["available"] = pl.when(WHOLE_TRACE).then(rates["available"]).otherwise(in_windows)
    return with_truth(answers, rates, "simulation")


def _own_probes(senders: list[str], options: Options) -> pl.Expr:
    """The headline, a user's method and one that was named are meant for any probes."""
    others = [method.name for method in ESTIMATORS if senders and method.name not in options.estimators]
    verdicts = dict.fromkeys(others, False) | dict.fromkeys(senders, True)
    return METHOD.replace_strict(verdicts, default=None, return_dtype=pl.Boolean)


def failed(trial: Trial, cause: str) -> Outcome:
    return Outcome.of_failure(part.Note(trial.source, None, None, None), cause, lambda row: _labelled(row, trial))


def _labelled(answers: pl.DataFrame, trial: Trial) -> pl.DataFrame:
    return answers.with_columns(experiment=pl.lit(trial.experiment), settings=pl.lit(trial.settings))
