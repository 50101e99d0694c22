"""The settings in force: flags, then the configuration file, then the defaults."""

import argparse
import contextlib
import json
import re
from pathlib import Path
from typing import Any

from gtvv.core import InputError
from gtvv.core.descriptions.user_toml import check_keys, read_toml
from gtvv.core.sources.declared import checked_seats
from gtvv.realtime.sinks.targets import Target

from .options import CONFIGURABLE, Option, parse_value

# A flag replaces the file's choice among these, not only the same key.
_ALTERNATIVES = (("device", "file", "stdin", "jack"), ("format", "array"))
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def settle(args: argparse.Namespace) -> None:
    """Replace each option's text in `args` by its value. `args.texts` keeps the texts that are not defaults."""
    path = Path(args.config).expanduser() if getattr(args, "config", None) else None
    stored = _read_config(path) if path else {}
    for keys in _ALTERNATIVES:
        if any(getattr(args, key, None) for key in keys):
            stored = {key: value for key, value in stored.items() if key not in keys}
    if not (getattr(args, "jack", None) or stored.get("jack")):
        stored.pop("connect", None)
    args.texts = {}
    for option in args.options:
        given = getattr(args, option.key)
        if given is None and path and option.key in stored:
            given = stored[option.key]
            with contextlib.chdir(path.parent):  # paths in the file start from the file
                value = _absolute(parse_value(option, given, f"{path}: {option.key}"))
        elif given is None and option.default:
            value = parse_value(option, [option.default] if option.repeats else option.default, "")
        else:
            value = parse_value(option, given, f"--{option.name}")
        if given is not None:
            args.texts[option.key] = given
        setattr(args, option.key, value)
    if seats := checked_seats(getattr(args, "seat", None) or ()):
        args.max_sources = max(args.max_sources, len(seats))


def _absolute(value: Any) -> Any:
    return value.absolute() if isinstance(value, Path) and value != Path("-") else value


def _read_config(path: Path) -> dict[str, Any]:
    """Each key's value as the command line would have given it."""
    table, options = read_toml(path), {option.key: option for option in CONFIGURABLE}
    if section := next((key for key, value in table.items() if isinstance(value, dict)), None):
        raise InputError(f"{path}: remove the heading [{section}], since all keys stand at the top level")
    check_keys(table, options, path)
    texts = {key: _as_text(options[key], value, f"{path}: {key}") for key, value in table.items()}
    return {key: text for key, text in texts.items() if text is not None}


def _as_text(option: Option, value: Any, where: str) -> Any:
    if not option.parse:
        if (truth := _TRUTH.get(str(value).strip().lower())) is None:
            raise InputError(f"{where}: {value!r} will not do: use true or false")
        return truth
    if isinstance(value, bool) and option.bare:
        return option.bare if value else None
    items = value if isinstance(value, list) else [value]
    if not all(type(item) in (str, int, float) for item in items) or (items is value and not option.takes_list):
        raise InputError(f"{where}: {value!r} will not do: give {option.metavar}")
    texts = [str(int(item) if isinstance(item, float) and item.is_integer() else item) for item in items]
    return texts if option.repeats else ",".join(texts)


def config_text(args: argparse.Namespace) -> str:
    """A commented file that gives the settled `args` again, from any folder."""
    lines = ["# Settings for `gtvv run --config FILE`. Flags win over them; a commented key shows its default or form."]
    for option in CONFIGURABLE:
        value = getattr(args, option.key)
        if option.key not in args.texts:
            shown, prefix = option.default or option.bare or option.metavar or False, "# "
            setting: Any = [shown] if option.repeats else shown
        elif option.repeats:
            setting, prefix = [item.text if isinstance(item, Target) else str(item) for item in value], ""
        else:
            setting, prefix = str(_absolute(value)) if isinstance(value, Path) else args.texts[option.key], ""
        if isinstance(setting, str) and re.fullmatch(r"(0|[1-9][0-9]{0,8})(\.[0-9]{0,3}[1-9])?", setting):
            setting = json.loads(setting)  # a plain number needs no quotes
        lines += [
            "",
            f"# {option.help[0].upper()}{option.help[1:]}.",
            f"{prefix}{option.key} = {json.dumps(setting, ensure_ascii=False)}",
        ]
    return "\n".join(lines)
