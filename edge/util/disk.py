"""Durable, atomic and private file writes."""

import errno
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

log = logging.getLogger(__name__)


def sync_folder(folder: Path) -> None:
    """A file's own sync says nothing of its name. Windows has no such call."""
    if os.name != "posix":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # nor have some network file systems
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path, durable: bool = True) -> None:
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for path in missing if durable else ():
        sync_folder(path.parent)


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """A draft to write, which takes the file's place only when it is whole."""
    draft = path.with_name(path.name + ".new")
    try:
        draft.unlink(missing_ok=True)
        yield draft
        if durable:
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    if durable:
        sync_folder(path.parent)


def write_private(path: Path, text: str) -> None:
    """Replace a file in one step with one that was never readable by others."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    draft.unlink(missing_ok=True)
    with open(draft, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def complain_if_loose(path: Path) -> None:
    if os.name == "posix" and path.stat().st_mode & 0o077:
        log.warning("Others on this machine can get at %s. Run: chmod 600 %s", path, path)
