"""Where the text of `gtvv analyze` goes. It is written as it comes, so that Ctrl-C loses none of it."""

import contextlib
import sys
from pathlib import Path
from typing import BinaryIO

from gtvv.realtime.wav_file import STANDARD_OUTPUT

from ..outputs.drafts import Output, naming, writing
from ..settings.record import Settings
from ..streams import outlasting_the_reader
from .arrivals_csv import COLUMNS

_COPIED_BYTES = 1 << 20


def has_file_outputs(settings: Settings) -> bool:
    """Whether anything is to be written but standard output."""
    paths = (
        settings.csv,
        settings.summary,
        settings.plot,
        settings.stems,
        settings.split,
        settings.turns,
        settings.adm,
        settings.save_responses,
    )
    return any(path not in (None, STANDARD_OUTPUT) for path in paths)


class Outlet:
    """A file, or standard output. The file is begun at the first write, and finished when `closing` is."""

    def __init__(self, output: Output, closing: contextlib.ExitStack, has_files: bool, heading: str = "") -> None:
        self._output = output
        self._closing = closing
        self._has_files = has_files
        self._heading = heading.encode()
        self._file: BinaryIO | None = None

    def write(self, lines: bytes) -> None:
        """Append whole lines."""
        path = self._output.path
        is_piped = path == STANDARD_OUTPUT
        with naming(path), outlasting_the_reader(is_piped and self._has_files):
            if not self._file:
                self._file = sys.stdout.buffer if is_piped else self._open()
                lines = self._heading + lines
            self._file.write(lines)
            self._file.flush()

    def _open(self) -> BinaryIO:
        path = self._closing.enter_context(writing(self._output, is_useful_in_part=True))
        self._closing.enter_context(naming(self._output.path))
        return self._closing.enter_context(path.open("wb"))


class Reports(contextlib.ExitStack):
    """The text reports that were asked for. With a `folder` they go there, for another process to `take_over`."""

    def __init__(self, settings: Settings, folder: Path | None = None) -> None:
        super().__init__()
        self.has_files = has_file_outputs(settings)
        paths = {
            "--json": STANDARD_OUTPUT if settings.json else None,
            "--csv": settings.csv,
            "--summary": settings.summary,
        }
        headings = {} if folder else {"--csv": COLUMNS + "\n"}
        self._outlets = {
            flag: Outlet(Output(flag, folder / flag if folder else path), self, self.has_files, headings.get(flag, ""))
            for flag, path in paths.items()
            if path
        }
        self.frames = self._outlets.get("--json")
        self.table = self._outlets.get("--csv")
        self.summaries = self._outlets.get("--summary")

    def take_over(self, folder: Path, is_wanted: bool = True) -> None:
        """Move the reports in `folder` to these, or drop them."""
        for part in [*folder.iterdir()]:
            with part.open("rb") as file:
                while is_wanted and (lines := file.readlines(_COPIED_BYTES)):
                    self._outlets[part.name].write(b"".join(lines))
            part.unlink()
