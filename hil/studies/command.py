"""`fieldfleet study`. It imports its work when it runs."""

import logging
from pathlib import Path

import click

from edge.cli import PATH, json_option, report
from edge.errors import BadInputError
from hil.options import seed_option, workers_option
from hil.studies.catalogue import CATALOGUE, study_named
from station.extra import LaptopCommand, out_option, run_folder

log = logging.getLogger(__name__)


@click.command(cls=LaptopCommand)
@click.argument("name", required=False)
@click.option("--runs", type=click.IntRange(2, 100_000), help="How many runs.  [default: the full size]")
@seed_option
@click.option("--data", type=PATH, metavar="DIR", help="The public data, for a study that needs some.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on local processes.")
@workers_option
@out_option
@json_option
def study(
    name: str | None,
    runs: int | None,
    seed: int,
    data: Path | None,
    scheduler: str | None,
    workers: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Repeat an experiment, and say whether its results hold. With no NAME, list them."""
    from edge.pacing import interruption

    if name is None:
        lines = [f"{key:<11} {entry.subject} ({entry.paper})" for key, entry in CATALOGUE.items()]
        report({key: entry._asdict() for key, entry in CATALOGUE.items()}, "\n".join(lines), as_json)
        return
    if scheduler is not None and workers is not None:
        raise BadInputError("--workers counts local processes, and a cluster has its own. Give only one")
    with interruption() as leave:
        chosen = study_named(name)

        from hil.studies.output import Findings, write
        from hil.studies.runner import Batch, collect, made, on_cluster, on_pool
        from station.progress import stages

        batch = Batch(chosen.run, seed, runs or chosen.runs, chosen.load(data), chosen.parts)
        with (
            on_pool(batch, workers) if scheduler is None else on_cluster(batch, scheduler) as pending,
            stages() as begin,
        ):
            folder = made(run_folder(out))
            answers = collect(pending, begin(f"Repeating {name}: {batch.runs:,} runs", len(pending)), leave)
        if batch.runs < chosen.runs:
            log.info("Note: the full size is %d runs. With fewer, a verdict may be luck.", chosen.runs)
        findings = Findings(name, batch.runs, seed, chosen.judge(answers))
        write(folder, findings, chosen, answers)
    log.info("Wrote %s.md, .json and .png", folder / name)
    report(findings.record(), findings.table(), as_json)
