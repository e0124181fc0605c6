"""The named sets of an MPS file's RHS, RANGES and BOUNDS sections."""

from collections.abc import Iterable

Entry = tuple[str, str]  # a row's or a variable's name, and which of its values is given


class NamedSets:
    """One section's sets. The first counts, and the others may only be alternatives to it."""

    def __init__(self) -> None:
        self.first: str | None = None
        self.current = ""
        self._given: set[Entry] = set()
        self._in_others: dict[Entry, tuple[int, str]] = {}  # with the line and the set

    def counts(self, name: str, entries: Iterable[Entry], line: int) -> bool:
        """Note a line, and return whether it belongs to the first set.

        A line without a name goes on with the set before it. Names that only start after some
        lines are no new set, unless the first of them gives a value again.
        """
        entries = list(entries)
        is_unnamed = self.first == self.current == "" and self._given.isdisjoint(entries)
        if self.first is None or is_unnamed:
            self.first = name
        self.current = name or self.current
        if self.current == self.first:
            self._given.update(entries)
            return True
        for entry in entries:
            self._in_others.setdefault(entry, (line, self.current))
        return False

    def ambiguity(self) -> tuple[int, str] | None:
        """The first line that may have a mistyped set name, and the message for it."""
        for (owner, value), (line, name) in self._in_others.items():
            if (owner, value) not in self._given:
                return line, (
                    f"the set {name!r} gives {owner!r} a value for its {value}, and the first set, "
                    f"{self.first!r}, does not. Use one name if both are meant, or delete one set"
                )
        return None
