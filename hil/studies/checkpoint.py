"""A study's answers on disk as they come, so that one that is stopped can go on."""

import hashlib
from pathlib import Path
from typing import Any

import msgspec

import edge
import hil
import station

Job = tuple[int, int]  # a run's number, and its part


class _Line(msgspec.Struct):
    """One job's answer, as a line of the checkpoint file."""

    code: str
    seed: int
    job: Job
    answer: msgspec.Raw


class Checkpoint:
    """The file of a study's finished jobs.

    Answers of another seed or of other source code stay in the file, but do not count.
    """

    def __init__(self, path: Path, seed: int, kind: type) -> None:
        self.answers: dict[Job, Any] = {}
        self._path, self._seed, self._code = path, seed, _fingerprint()
        written = path.read_bytes() if path.exists() else b""
        self._mending = b"\n" if written and not written.endswith(b"\n") else b""
        for text in written.splitlines():
            try:
                line = msgspec.json.decode(text, type=_Line)
                if (line.code, line.seed) == (self._code, seed):
                    self.answers[line.job] = msgspec.json.decode(line.answer, type=kind)
            except (ValueError, RecursionError):  # torn by a kill, so that run is made again
                continue

    def keep(self, job: Job, answer: object) -> None:
        line = _Line(self._code, self._seed, job, msgspec.Raw(msgspec.json.encode(answer)))
        with self._path.open("ab") as file:
            file.write(self._mending + msgspec.json.encode(line) + b"\n")
        self.answers[job], self._mending = answer, b""


def _fingerprint() -> str:
    digest = hashlib.sha256()
    for package in (edge, station, hil):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
