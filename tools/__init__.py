"""The command line, the room simulator and the measuring tools."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .files import analyze_file

__all__ = ["analyze_file"]


def __getattr__(name: str) -> Any:
    if name == "analyze_file":  # loaded on first use, so that commands start quickly
        from .files import analyze_file

        return analyze_file
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
