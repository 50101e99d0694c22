"""Writing a file beside its place, and moving it there only once it is whole."""

import contextlib
import filecmp
import logging
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from filelock import SoftFileLock

from gtvv.realtime.wav_file import STANDARD_OUTPUT, next_free_name, set_aside

from ..signals import uninterrupted
from .provenance import Origin, origin_of, take_mark_in

log = logging.getLogger(__name__)

_LOCK_NAME = ".gtvv.lock"
_LOCK_TIMEOUT_S = 30
_DRAFT_STEM_CHARACTERS = 40


@dataclass(frozen=True)
class Output:
    """A file that the option `flag` asks for."""

    flag: str
    path: Path
    #: Set if gtvv made the name up. Only a file with this mark, and so of the same take, may then be replaced.
    take_mark: str | None = None


def folder_lock(folder: Path) -> SoftFileLock:
    """Held while names in a folder are chosen and taken, so that two runs at once cannot choose the same."""
    return SoftFileLock(folder / _LOCK_NAME, timeout=_LOCK_TIMEOUT_S)


@contextlib.contextmanager
def naming(path: Path, written_as: Path | None = None) -> Iterator[None]:
    """Give a write error the path that the user knows. A full disk's has no path, and a draft's has the draft's."""
    try:
        yield
    except OSError as error:
        if error.filename is None or (written_as and str(error.filename) == str(written_as)):
            error.filename = str(path)
        raise


@contextlib.contextmanager
def spool_for(output: Path) -> Iterator[BinaryIO]:
    """A file with no name, for audio on its way to that file or folder. The temporary folder may be in memory."""
    folder = output if output.is_dir() else output.resolve().parent
    with naming(output), tempfile.TemporaryFile(dir=folder) as spool:
        yield spool


@contextlib.contextmanager
def draft_for(path: Path) -> Iterator[Path]:
    """A name in the folder of `path` that no other run uses. What is still under it afterwards is deleted."""
    draft = path.with_name(f"{path.stem[:_DRAFT_STEM_CHARACTERS]}.{os.getpid()}-{secrets.token_hex(4)}.part")
    try:
        with naming(path, draft):
            yield draft
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts_of(process_id: int, folder: Path) -> None:
    """Delete what a process that was killed has left in a folder."""
    for draft in folder.glob(f"*.{process_id}-????????.part"):
        draft.unlink(missing_ok=True)


def move_into_place(draft: Path, path: Path) -> None:
    """Give a whole draft its name, in one step."""
    if path.exists():
        # After a power cut, the name must not lead to a file whose data never reached the disk.
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # A memory card has no permissions to copy.
            shutil.copymode(path, draft)
    draft.replace(path)


@contextlib.contextmanager
def writing(output: Output, is_useful_in_part: bool = False) -> Iterator[Path]:
    """Give the path to write `output` to. What was at its place is replaced only if the block runs to its end.

    Args:
        output: The file. A pipe or a device is written to as it is.
        is_useful_in_part: The file is then written in place if there is no earlier one, so that it can be watched and
            outlasts a kill. If there is one, an interrupted file is kept beside it.
    """
    if output.path == STANDARD_OUTPUT or (output.path.exists() and not output.path.is_file()):
        with naming(output.path):
            yield output.path
        return
    path = output.path.resolve() if output.path.is_symlink() else output.path
    if is_useful_in_part and _create(path):
        with naming(path):
            yield path
        return
    with draft_for(path) as draft:
        try:
            yield draft
        except KeyboardInterrupt:
            if is_useful_in_part and draft.exists():
                shutil.move(draft, unfinished(output).path)
            raise
        with uninterrupted():
            _publish(draft, path, output)


def unfinished(output: Output) -> Output:
    """Where the result of an interrupted run goes: beside the earlier file, if there is one."""
    if not output.path.is_file():
        return output
    path = next_free_name(output.path.with_stem(f"{output.path.stem}-interrupted"))
    log.warning("%s is unchanged, and the unfinished new one is %s", output.path, path)
    return Output(output.flag, path)


def _create(path: Path) -> bool:
    """Make an empty file, unless there is one already."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _publish(draft: Path, path: Path, output: Output) -> None:
    with folder_lock(path.parent) if output.take_mark else contextlib.nullcontext():
        if path.exists() and not _may_be_replaced(path, output) and not filecmp.cmp(draft, path, shallow=False):
            set_aside(path)
        move_into_place(draft, path)


def _may_be_replaced(path: Path, output: Output) -> bool:
    is_of_this_take = not output.take_mark or take_mark_in(path) == output.take_mark
    return is_of_this_take and origin_of(output.flag, path) is Origin.REMAKEABLE
