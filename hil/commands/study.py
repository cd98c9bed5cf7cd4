"""`fieldfleet study`. It imports its work when it runs."""

import logging
from pathlib import Path

import click

from edge.cli.options import PATH, json_option, report
from edge.util.errors import BadInputError
from hil.commands.options import seed_option, workers_option
from hil.studies.catalogue import CATALOGUE, study_named
from station.commands.options import LaptopCommand, out_option, run_folder

log = logging.getLogger(__name__)


@click.command(cls=LaptopCommand)
@click.argument("name", required=False)
@click.option("--runs", type=click.IntRange(2, 100_000), help="How many runs.  [default: the full size]")
@seed_option
@click.option(
    "--only",
    type=click.IntRange(min=0),
    metavar="SEED",
    help="Make one mission of `faults` or `boats` again, with its files.",
)
@click.option("--data", type=PATH, metavar="DIR", help="The public data, for a study that needs some.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on local processes.")
@workers_option
@out_option
@json_option
def study(
    name: str | None,
    runs: int | None,
    seed: int,
    only: int | None,
    data: Path | None,
    scheduler: str | None,
    workers: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Repeat an experiment, and say whether its results hold. With no NAME, list them.

    `faults` and `boats` go on where they were stopped, if they are given the same --out.
    """
    from edge.util.pacing import interruption

    if name is None:
        lines = [f"{key:<11} {entry.subject} ({entry.paper})" for key, entry in CATALOGUE.items()]
        report({key: entry._asdict() for key, entry in CATALOGUE.items()}, "\n".join(lines), as_json)
        return
    if scheduler is not None and workers is not None:
        raise BadInputError("--workers counts local processes, and a cluster has its own. Give only one")
    if only is not None:
        _run_alone(name, only, run_folder(out), as_json)
        return
    with interruption() as leave:
        chosen = study_named(name)

        from hil.studies.checkpoint import Checkpoint
        from hil.studies.output import Findings, write
        from hil.studies.runner import Batch, collect, made, on_cluster, on_pool
        from station.util.progress import stages

        batch = Batch(chosen.run, seed, runs or chosen.runs, chosen.load(data), chosen.parts)
        folder, jobs, checkpoint = run_folder(out), batch.jobs, None
        if chosen.kept is not None:
            checkpoint = Checkpoint(made(folder) / f"{name}.jsonl", seed, chosen.kept)
            batch = batch._replace(done=frozenset(checkpoint.answers))
            log.info("%d of %d runs are already in %s.", len(jobs) - len(batch.jobs), len(jobs), folder)
        to_do = batch.jobs
        with (
            on_pool(batch, workers) if scheduler is None else on_cluster(batch, scheduler) as pending,
            stages() as begin,
        ):
            made(folder)
            advance = begin(f"Repeating {name}: {batch.runs:,} runs", len(pending))
            if checkpoint is None:
                answers = collect(pending, advance, leave)
            else:
                collect(pending, advance, leave, lambda index, answer: checkpoint.keep(to_do[index], answer))
                answers = [checkpoint.answers[job] for job in jobs]
        if batch.runs < chosen.runs:
            log.info("Note: the full size is %d runs. With fewer, a verdict may be luck.", chosen.runs)
        findings = Findings(name, batch.runs, seed, chosen.judge(answers))
        write(folder, findings, chosen, answers)
    log.info("Wrote %s.md, .json and .png", folder / name)
    report(findings.record(), findings.table(), as_json)


def _run_alone(name: str, seed: int, folder: Path, as_json: bool) -> None:
    from hil.studies.runner import made

    if (alone := study_named(name).alone) is None:
        raise BadInputError(f"--only is for the study faults or boats, not for {name}")
    report(*alone(seed, made(folder)), as_json)
