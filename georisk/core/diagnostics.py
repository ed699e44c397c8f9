"""What a study's user must be told: its problems, its warnings, and what was assumed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from georisk.core.errors import InputError


@dataclass
class Diagnostics:
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)

    def copy(self) -> "Diagnostics":
        return Diagnostics(list(self.problems), list(self.warnings), list(self.assumptions))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep a block's input error for later, so that the user hears of all of them at once."""
        try:
            yield
        except InputError as error:
            self.problems += [text for text in error.problems if text not in self.problems]

    def error(self) -> InputError:
        error = InputError(*self.problems)
        error.warnings = self.warnings
        return error

    def raise_problems(self) -> None:
        if self.problems:
            raise self.error()


def together(**readers: Callable[[], Any]) -> dict[str, Any]:
    """What each reader returns, or one error with the faults of them all."""
    diagnostics, found = Diagnostics(), {}
    for name, read in readers.items():
        with diagnostics.collecting():
            found[name] = read()
    diagnostics.raise_problems()
    return found


def quoted(names: Iterable[object], most: int = 8) -> str:
    """A list for a message: "a", "b" and 3 more."""
    listed = [f'"{name}"' for name in names]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    choices = list(known)
    close = get_close_matches(name.lower(), [choice.lower() for choice in choices], 1)
    if close:
        return f'Did you mean "{next(choice for choice in choices if choice.lower() == close[0])}"?'
    return f"Use one of {quoted(choices, 20)}." if choices else "There are none."
