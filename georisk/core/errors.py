"""The exceptions that georisk raises on purpose."""


class GeoriskError(Exception):
    """Base of the errors whose message is written for the user."""


class InputError(GeoriskError):
    """The study or its files cannot be used. `problems` holds one message for each fault.

    `warnings` holds what looked doubtful in the inputs that could be read.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)
        self.warnings: list[str] = []

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SolverError(GeoriskError):
    """A flood could not be computed soundly, so no map of it exists."""
