"""`bwtrace simulate` and `predict`."""

from pathlib import Path
from typing import Annotated

import typer

from bwtrace.cli.common import Json, reporting_errors, tell, warn


def simulate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO.toml", help="The links, their traffic and the probes.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="DIR", help="For the two captures and truth.json.")],
) -> None:
    """Send probes over a simulated path, and write the captures with their truth."""
    from bwtrace.jobs.simulated_captures import write_captures
    from bwtrace.jobs.simulation import run_file, truth_file
    from bwtrace.model.scenario_file import read_scenario
    from bwtrace.output import files
    from bwtrace.output.terminal import model_text
    from bwtrace.output.terminal.console import console

    with reporting_errors(scenario):
        plan = read_scenario(scenario)
        sender, receiver, truth_json = (out / name for name in ("sender.pcap", "receiver.pcap", "truth.json"))
        replayed = [cross.file for link in plan.link for cross in link.cross if cross.file]
        files.protect([scenario, *replayed], sender, receiver, truth_json)
        path = run_file(scenario, plan)
        truth = truth_file(path)
        write_captures(path.probes(), sender, receiver)
        files.write_text(files.as_json(truth), truth_json)
        model_text.print_truth(truth, path.found, console())
        tell(f"wrote sender.pcap, receiver.pcap and truth.json to {out}")


def predict(
    cross_traffic: Annotated[
        list[str],
        typer.Argument(
            metavar="CROSS_TRAFFIC...", help="A capture for each link, from the sender on; all its IP packets count."
        ),
    ],
    capacity: Annotated[
        list[str], typer.Option(metavar="RATE", help="The link's capacity, such as 100M. Repeat it for each capture.")
    ],
    size: Annotated[int, typer.Option(metavar="BYTES", min=40, max=65535, help="The probes' IP size.")] = 1500,
    error: Annotated[str, typer.Option(metavar="PERCENT", help="The bias that long trains should get below.")] = "5%",
    json: Json = False,
) -> None:
    """Tell what probes would see on links that carry the traffic of captures."""
    from bwtrace.jobs.prediction import predict as predicted
    from bwtrace.output import files
    from bwtrace.output.terminal import model_text
    from bwtrace.output.terminal.console import console

    if len(cross_traffic) == 1 and len(capacity) > 1:  # the last counts, as for any option that takes one value
        capacity = capacity[-1:]
        warn([f"{cross_traffic[0]} is one link, so only the last --capacity counts; name a capture for each link"])
    with reporting_errors(", ".join(cross_traffic)):
        prediction = predicted(cross_traffic, capacity, size=size, error=error)
        if json:
            print(files.as_json(prediction), end="")
        else:
            model_text.print_prediction(prediction, console())
