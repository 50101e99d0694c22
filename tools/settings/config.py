"""Settings files: reading one beneath the options that were given, and printing one."""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from gtvv.core import InputError
from gtvv.core.descriptions.typed import check_keys
from gtvv.core.descriptions.user_toml import read_toml
from gtvv.core.settings import Given, default_of, options_of, parse_path
from gtvv.realtime.sinks.targets import Target
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from .record import CONFIGURABLE, Settings

#: An option that is given replaces the file's choice among these, and not only the same key.
_ALTERNATIVES = (("device", "file", "stdin", "jack"), ("format", "array"))
_PLAIN_NUMBER = re.compile(r"(0|[1-9][0-9]{0,8})(\.[0-9]{0,3}[1-9])?")

AnySettings = TypeVar("AnySettings", bound=Settings)


def settings_from(kind: type[AnySettings], offered: Collection[str], values: Mapping[str, Any]) -> AnySettings:
    """The checked settings, from the options that were given, then the file that `config` names, then the defaults.

    Args:
        kind: The class of the settings.
        offered: The names of the options that the caller has a use for. The file's other keys are passed over.
        values: Flags' text or Python's keywords. None leaves an option unset.

    Raises:
        InputError: For an option that is not offered, or a value that will not do.
    """
    options = options_of(kind)
    names = {options[name].key: name for name in offered} | {name: name for name in offered}
    check_keys(values, names, "the options")
    given = {names[key]: value for key, value in values.items() if value is not None}
    stored = _read_file(parse_path(given["config"])) if "config" in given else {}
    for alternatives in _ALTERNATIVES:
        if any(given.get(name) for name in alternatives):
            stored = {name: value for name, value in stored.items() if name not in alternatives}
    if not (given.get("jack") or ("jack" in stored and stored["jack"].value)):
        stored.pop("connect", None)
    return kind.checked(**{name: value for name, value in stored.items() if name in offered} | given)


def _read_file(path: Path) -> dict[str, Given]:
    table = read_toml(path)
    options = options_of(Settings)
    names = {options[name].key: name for name in CONFIGURABLE}
    if section := next((key for key, value in table.items() if isinstance(value, dict)), None):
        raise InputError(f"{path}: remove the heading [{section}], since all keys stand at the top level")
    check_keys(table, names, path)
    stored = {}
    for key, value in table.items():
        bare = options[names[key]].bare
        if not (bare and value is False):
            stored[names[key]] = Given(bare if bare and value is True else value, path)
    return stored


def config_text(settings: Settings) -> str:
    """A commented file that gives the same settings again, from any folder."""
    lines = ["# Settings for `gtvv run --config FILE`. Flags win over them; a commented key shows its default or form."]
    for name in CONFIGURABLE:
        option = options_of(Settings)[name]
        if name in settings.given:
            line = f"{option.key} = {_as_toml(_as_stored(settings, name))}"
        else:
            example = default_of(Settings, name) or option.bare or option.metavar or False
            line = f"# {option.key} = {_as_toml([example] if option.repeats else example)}"
        lines += ["", f"# {option.help[0].upper()}{option.help[1:]}.", line]
    return "\n".join(lines)


def _as_stored(settings: Settings, name: str) -> object:
    value = getattr(settings, name)
    if options_of(Settings)[name].repeats:
        return [item.text if isinstance(item, Target) else str(item) for item in value]
    if isinstance(value, Path):
        return str(value if value == STANDARD_OUTPUT else value.absolute())
    return value if isinstance(value, bool) else settings.given[name]


def _as_toml(value: object) -> str:
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)
