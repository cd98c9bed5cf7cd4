"""What a power cut does to the journal on a robot's SD card."""

from pathlib import Path


def tear_journal(folder: Path) -> None:
    """Leave half of a further record, as if the power had failed while it was being written."""
    path = folder / "samples.journal"
    last = path.read_bytes().rstrip(b"\n").rpartition(b"\n")[2]
    with path.open("ab") as file:
        file.write(last[: len(last) // 2])
