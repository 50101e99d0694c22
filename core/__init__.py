"""Signal processing: arrays in, frames out."""

from typing import TYPE_CHECKING, Any

from .errors import InputError
from .frames import Frame, Reflection, Source, Wall

if TYPE_CHECKING:
    from .analyzer import Analyzer
    from .published.library import GtvvEstimate, Wave, estimate_gtvv, somp

    __version__: str

__all__ = [
    "Analyzer",
    "Frame",
    "GtvvEstimate",
    "InputError",
    "Reflection",
    "Source",
    "Wall",
    "Wave",
    "__version__",
    "estimate_gtvv",
    "somp",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use: the capture process and a quick refusal must not pay for numba.
    if name == "Analyzer":
        from .analyzer import Analyzer

        return Analyzer
    if name in ("GtvvEstimate", "Wave", "estimate_gtvv", "somp"):
        from .published import library

        return getattr(library, name)
    if name == "__version__":
        from importlib.metadata import version

        return version("gtvv")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
