"""Optional dependencies."""

import contextlib
from collections.abc import Iterator

from .errors import InputError


@contextlib.contextmanager
def optional(option: str, extra: str) -> Iterator[None]:
    """Turn a failed import into the advice to install an extra."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{option} needs {error.name}: in gtvv's source folder, run pip install '.[{extra}]'"
        ) from error
