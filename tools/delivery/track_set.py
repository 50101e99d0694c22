"""The tracks of one run, which enter their folder together, and never mix with another run's."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..outputs.drafts import folder_lock, move_into_place
from ..outputs.provenance import Origin, origin_of, track_name_in
from ..outputs.take_names import first_name_for, numbered
from ..signals import uninterrupted
from .names import REST, distinct, in_a_file_name

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrackSet:
    """Where the tracks of the take with that mark are to go, as FOLDER/TAKE_PERSON.wav."""

    folder: Path
    take_name: str
    take_mark: str

    def paths(self, people: Iterable[str], take_name: str | None = None) -> list[Path]:
        """The path of each person's track, and last that of the rest. By default they have this set's take name."""
        rest, *names = distinct([REST, *people], in_a_file_name)
        return [self.folder / f"{take_name or self.take_name}_{name}.wav" for name in (*names, rest)]

    def files_under(self, take_name: str, people: Iterable[str] = ()) -> list[Path]:
        """The tracks that are in the folder under a take's name, and any other file where these people's would go."""
        prefix = f"{take_name}_".casefold()
        wanted = {path.name.casefold() for path in self.paths(people, take_name)}
        candidates = (path for path in self.folder.iterdir() if path.name.casefold().startswith(prefix))
        return sorted(path for path in candidates if path.name.casefold() in wanted or _is_track_of(take_name, path))

    def publish(self, drafts: Sequence[Path], people: Sequence[str]) -> list[Path]:
        """Give whole drafts their names, in the sequence of `paths`, and return those.

        The name is chosen again, since another run may have taken it meanwhile.
        """
        with uninterrupted(), folder_lock(self.folder):
            names = numbered(self.take_name)
            take_name = first_name_for(self.take_mark, names, lambda name: self.files_under(name, people))
            paths = self.paths(people, take_name)
            earlier = self.files_under(take_name, people)
            if not all(path in paths and origin_of("--split", path) is Origin.REMAKEABLE for path in earlier):
                self._set_aside(earlier, take_name)
            for draft, path in zip(drafts, paths, strict=True):
                move_into_place(draft, path)
        if take_name != self.take_name:
            log.info("another take has files named %s, so these tracks are named %s", self.take_name, take_name)
        return paths

    def _set_aside(self, earlier: Sequence[Path], take_name: str) -> None:
        """Keep an earlier run whole, if this one does not make all of it again."""

        def renamed(path: Path, name: str) -> Path:
            return path.with_name(name + path.name[len(take_name) :])

        def is_free(name: str) -> bool:
            return not self.files_under(name) and not any(renamed(path, name).exists() for path in earlier)

        free_name = next(filter(is_free, numbered(f"{take_name}-earlier")))
        for path in earlier:
            path.rename(renamed(path, free_name))
        log.info("the earlier tracks of this take are now %s", self.folder / f"{free_name}_*.wav")


def _is_track_of(take_name: str, path: Path) -> bool:
    """The person's name in the file tells take_Ann.wav, of `take`, from take_2_Ann.wav, of `take_2`."""
    if not (person := track_name_in(path)):
        return False
    pattern = rf"{re.escape(take_name)}_{re.escape(in_a_file_name(person))}(-\d+)*\.wav"
    return bool(re.fullmatch(pattern, path.name, re.IGNORECASE))
