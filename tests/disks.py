"""Disks that are full or read-only, and what is on a disk before and after."""

import os
import resource
from contextlib import contextmanager


@contextmanager
def files_no_larger_than(size):
    """The kernel refuses this process's writes beyond an offset, partway, as on a disk that fills up."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def read_only(folder):
    """By its permissions. Those do not bind root, who is nobody for the while."""
    paths, user = [folder, *folder.rglob("*")], os.geteuid()
    for path in paths:
        path.chmod(0o555)
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        for path in filter(os.path.exists, paths):
            path.chmod(0o755)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
