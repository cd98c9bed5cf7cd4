"""What a check has found."""

import textwrap
from typing import Literal, NamedTuple

Verdict = Literal["ok", "warning", "failed", "skipped"]

_WIDTH, _INDENT = 100, 22
_UNBROKEN = "\xa0=\xa0"  # so that a key stays with its value


class Finding(NamedTuple):
    """The result of one check, with advice if it did not pass."""

    check: str
    verdict: Verdict
    text: str
    advice: str = ""  # what to do, for all but "ok"

    def __str__(self) -> str:
        head = f"{self.verdict.upper() if self.verdict == 'failed' else self.verdict:<8} {self.check} "
        paragraphs = [(head.ljust(_INDENT), self.text), ("-> ".rjust(_INDENT), self.advice)]
        return "\n".join(
            textwrap.fill(
                text.replace(" = ", _UNBROKEN),
                _WIDTH,
                initial_indent=first,
                subsequent_indent=" " * _INDENT,
                break_long_words=False,  # a port's name must survive being copied
                break_on_hyphens=False,
            ).replace(_UNBROKEN, " = ")
            for first, text in paragraphs
            if text
        )


def ok(check: str, text: str) -> Finding:
    return Finding(check, "ok", text)


def warning(check: str, text: str, advice: str) -> Finding:
    return Finding(check, "warning", text, advice)


def failed(check: str, text: str, advice: str) -> Finding:
    return Finding(check, "failed", text, advice)


def skipped(check: str, text: str, advice: str) -> Finding:
    return Finding(check, "skipped", text, advice)
