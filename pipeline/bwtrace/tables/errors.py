"""What bwtrace raises when the fault is not its own."""


class InputError(Exception):
    """A file cannot be used. The message is one line: the file, then the cause."""

    def __init__(self, file: str, cause: str) -> None:
        super().__init__(file, cause)
        self.file = file
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.file}: {self.cause}"


class NothingSelectedError(InputError):
    """In a batch this is no failure: the traffic that was asked for is in other files."""

    def __init__(self, file: str) -> None:
        super().__init__(file, "has no packets from the hosts, port and time asked for")


class UsageError(ValueError):
    """An argument makes no sense, whatever the files hold."""


def cause_of(problem: Exception) -> str:
    """The system's words for a failure, to follow a file's or a host's name."""
    return str(getattr(problem, "strerror", None) or problem).lower()
