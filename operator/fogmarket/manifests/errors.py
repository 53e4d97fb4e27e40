"""Why a file was refused."""


class ManifestError(Exception):
    """A file cannot be read. The message names the file, the line or object, and the problem."""


class ContentError(Exception):
    """A problem inside a file, raised by code that does not know the file's name."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


class DuplicateKeyError(ContentError):
    """A mapping has the same key twice."""
