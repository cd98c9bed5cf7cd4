"""Disks that are full, and what is on a disk before and after."""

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


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
