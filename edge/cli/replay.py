"""`fieldfleet replay`. It imports its work when it runs."""

import logging
from pathlib import Path

import click

from edge.cli.options import PATH, json_option, report
from edge.util.errors import BadInputError, RunError

log = logging.getLogger(__name__)


@click.command()
@click.argument("run", metavar="RUN", type=PATH)
@click.option("--name", help="Replay only this robot.")
@json_option
def replay(run: Path, name: str | None, as_json: bool) -> None:
    """Feed a robot's recorded inputs through this code, and compare the decisions.

    RUN is a run's folder, the journal's folder from a card, or one recording. Times are seconds since the
    robot's program started. The exit status is 1 if any decision differs.
    """
    import msgspec

    from edge.recording.format import Recording, software
    from edge.recording.storage import find_recordings
    from edge.replay.verdict import judge, verdict_text

    recordings, names = [], set()
    for recording in map(Recording, find_recordings(run)):
        if recording.boot is None:
            log.warning("%s is torn or damaged at its very start, and is left out.", recording.path)
            continue
        names.add(recording.boot.robot)
        if name in (None, recording.boot.robot):
            recordings.append(recording)
    if names and not recordings:
        raise BadInputError(f'{run} holds no recording of "{name}", only of {", ".join(sorted(names))}.')
    verdicts = [judge(recording) for recording in recordings]
    if not any(verdict.passes or verdict.difference for verdict in verdicts):
        raise BadInputError(f"{run} holds no decision to compare: the recording ends before the first.")
    differing = sum(verdict.difference is not None for verdict in verdicts)
    result = {
        "is_same": not differing,
        "replayed_with": software(),
        "recordings": msgspec.to_builtins(verdicts),
    }
    report(result, "\n\n".join(map(verdict_text, verdicts)), as_json)
    if differing:
        raise RunError(f"the decisions differ in {differing} of {len(verdicts)} recordings.")
