"""Users' text on a terminal."""


def printable(text: object) -> str:
    """Show control characters as escapes, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
