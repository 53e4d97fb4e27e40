class SandboxError(Exception):
    """The sandbox could not do what was asked. The message is meant for the user."""


class ApiRefusal(SandboxError):
    """The API server answered with an error status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message

    def __str__(self) -> str:
        return f"{self.message} (HTTP {self.status})"
