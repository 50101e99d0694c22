"""The command line, the analysis of files, and the lab that simulates and measures."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .files import analyze_file, summarize_file, summarize_files
    from .reports.summary import Summary

__all__ = ["Summary", "analyze_file", "summarize_file", "summarize_files"]


def __getattr__(name: str) -> Any:
    # The names are loaded on first use, so that commands start quickly.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(".reports.summary" if name == "Summary" else ".files", __name__), name)
