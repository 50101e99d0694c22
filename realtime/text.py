"""Users' text on its way to a terminal or a log."""


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name can neither forge a line nor drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
