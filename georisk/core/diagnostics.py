"""What a study's user must be told: its problems, its warnings, and what was assumed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from georisk.core.errors import InputError


@dataclass
class Diagnostics:
    """The messages of one loading of a study, or of one run. Each is kept once, in the order that it came.

    A function that has something to tell the user takes one of these as an argument.
    """

    problems: list[str] = field(default_factory=list)  # faults that stop the study from running
    warnings: list[str] = field(default_factory=list)  # what can be used, but looks doubtful
    assumptions: list[str] = field(default_factory=list)  # what was taken to be so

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
        """Ends the block at an InputError and keeps its problems, so that the user hears of all at once."""
        try:
            yield
        except InputError as error:
            self.problems += [text for text in error.problems if text not in self.problems]

    def error(self) -> InputError:
        """One error with all the problems so far, and the warnings."""
        error = InputError(*self.problems)
        error.warnings = self.warnings
        return error

    def raise_problems(self) -> None:
        if self.problems:
            raise self.error()


def together(**readers: Callable[[], Any]) -> dict[str, Any]:
    """Calls each reader and returns their values by name, or raises one error with the faults of them all."""
    diagnostics = Diagnostics()
    values = {}
    for name, read in readers.items():
        with diagnostics.collecting():
            values[name] = read()
    diagnostics.raise_problems()
    return values


def quoted(names: Iterable[object], most: int = 8) -> str:
    """A list for a message: "a", "b" and 3 more."""
    in_quotes = [f'"{name}"' for name in names]
    text = ", ".join(in_quotes[:most])
    if len(in_quotes) > most:
        text += f" and {len(in_quotes) - most} more"
    return text


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones: the most similar, or else a list of them."""
    choices = list(known)
    if not choices:
        return "There are none."
    in_lower_case = [choice.lower() for choice in choices]
    if closest := get_close_matches(name.lower(), in_lower_case, 1):
        return f'Did you mean "{choices[in_lower_case.index(closest[0])]}"?'
    return f"Use one of {quoted(choices, 20)}."
