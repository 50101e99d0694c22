"""Signal processing: arrays in, frames out."""

from typing import TYPE_CHECKING, Any

from .errors import InputError
from .frames import Frame, Reflection, Source, Wall

if TYPE_CHECKING:
    from .analyzer import Analyzer

    __version__: str

__all__ = ["Analyzer", "Frame", "InputError", "Reflection", "Source", "Wall", "__version__"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: the capture process and a quick refusal must not pay for numba.
    if name == "Analyzer":
        from .analyzer import Analyzer

        return Analyzer
    if name == "__version__":
        from importlib.metadata import version

        return version("gtvv")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
