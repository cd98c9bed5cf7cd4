"""A study's findings as a table, a record and a picture."""

import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

from hil.studies.catalogue import CATALOGUE
from hil.studies.claims import Claim, Interval, all_hold
from hil.studies.study import Run, Study

_VERDICTS = {True: "yes", False: "**no**", None: ""}
_COLOURS = 128  # a palette makes the file a third of the size


class Findings(NamedTuple):
    """A study's judged claims, with the seed and the count of runs behind them."""

    name: str
    runs: int
    seed: int
    claims: Sequence[Claim]

    def table(self) -> str:
        """In Markdown."""
        rows = [("Claim", "Published", "Ours", "Holds"), ("---",) * 4]
        rows += [(c.statement, c.published, c.ours, _VERDICTS[_verdict(c)]) for c in self.claims]
        verdicts = [claim.holds for claim in self.claims if claim.holds is not None]
        summary = (
            f"`{self.name}` ({CATALOGUE[self.name].paper}): {sum(verdicts)} of {len(verdicts)} claims hold, "
            f"over {self.runs:,} runs from seed {self.seed}. ± is a 95 % interval of the mean."
        )
        return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", summary])

    def record(self) -> dict[str, object]:
        claims = [
            {
                "claim": claim.statement,
                "published": claim.published,
                "ours": claim.ours,
                "holds": _verdict(claim),
                "timed": claim.is_timed,
                "figures": {name: _plain(figure) for name, figure in claim.figures.items()},
            }
            for claim in self.claims
        ]
        head = {"study": self.name, "paper": CATALOGUE[self.name].paper, "runs": self.runs, "seed": self.seed}
        return head | {"holds": all_hold(self.claims), "claims": claims}


def write(folder: Path, findings: Findings, study: Study[Run], runs: Sequence[Run]) -> None:
    stem = folder / findings.name
    stem.with_suffix(".md").write_text(findings.table() + "\n", encoding="utf-8")
    stem.with_suffix(".json").write_text(json.dumps(findings.record(), indent=1) + "\n", encoding="utf-8")
    with rc_context({"font.size": 9, "legend.frameon": False}):
        figure, drawn = Figure(figsize=(10, 3.6), layout="constrained"), io.BytesIO()
        study.draw(figure, runs)
        figure.savefig(drawn, dpi=100, format="png")
    picture = Image.open(drawn).convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    picture.save(stem.with_suffix(".png"), optimize=True)


def _verdict(claim: Claim) -> bool | None:
    return None if claim.holds is None else bool(claim.holds)  # it may be NumPy's


def _plain(figure: float | Interval) -> Any:
    if isinstance(figure, Interval):
        return {name: _plain(value) for name, value in figure._asdict().items()}
    return float(figure) if math.isfinite(figure) else None
