"""The token that the page's buttons need. It outlasts a station, so that Stop works after a restart."""

import re
import secrets
from pathlib import Path

import click

from edge.util.disk import complain_if_loose, write_private
from edge.util.errors import BadInputError


def token_path() -> Path:
    return Path(click.get_app_dir("fieldfleet")) / "page-token"


def page_token() -> str:
    """This user's, made at first use."""
    path = token_path()
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_private(path, secrets.token_urlsafe(24) + "\n")
        token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise BadInputError(
            f"cannot keep the page's token in {path}: {error.strerror}. On Linux, XDG_CONFIG_HOME moves it."
        ) from None
    if not re.fullmatch(r"[A-Za-z0-9_-]{16,256}", token):
        raise BadInputError(
            f"{path} holds no token of 16 or more letters and digits. Delete it for a new one."
        )
    complain_if_loose(path)
    return token


def with_token(url: str) -> str:
    """The link that unlocks the buttons in a browser. It is never to be logged."""
    return f"{url}/?token={page_token()}"
