"""The one error that users are meant to see, and advice that names an option as they gave it."""

from collections.abc import Collection


class Advice(str):
    """Text that names options as Python's keywords, and has a second wording with the command line's flags.

    Join it to other text with `+`, which keeps both wordings. An f-string would keep only the first.
    """

    with_flags: str

    def __add__(self, other: str) -> "Advice":
        return worded(str(self) + str(other), self.with_flags + with_flags(other))

    def __radd__(self, other: str) -> "Advice":
        return worded(str(other) + str(self), with_flags(other) + self.with_flags)


def worded(for_python: str, for_command_line: str) -> Advice:
    """Advice that a program and the command line get in other words."""
    advice = Advice(for_python)
    advice.with_flags = for_command_line
    return advice


def option(name: str, value: object = None) -> Advice:
    """An option, as in `format="fuma"` and `--format fuma`. `name` is the flag, with or without its dashes."""
    name = name.removeprefix("--")
    keyword = name.replace("-", "_")
    if value is None:
        return worded(f"{keyword}=", f"--{name}")
    return worded(f'{keyword}="{value}"' if isinstance(value, str) else f"{keyword}={value}", f"--{name} {value}")


def numbered(word: str, numbers: Collection[int]) -> str:
    """A word and its numbers, as in "channels 2, 3"."""
    return f"{word}{'s' * (len(numbers) > 1)} " + ", ".join(map(str, numbers))


class InputError(ValueError):
    """Unusable input or settings. The message names the cause and the cure."""

    @property
    def advice(self) -> str:
        """The message in both its wordings, for a longer one to be built on."""
        return self.args[0]


def with_flags(text: object) -> str:
    """The wording of text or of an error for a user of the command line."""
    if isinstance(text, InputError):
        text = text.advice
    return text.with_flags if isinstance(text, Advice) else str(text)
