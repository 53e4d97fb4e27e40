"""What can go wrong between us and the API server."""


class ClusterError(Exception):
    """The cluster cannot be found or reached."""


class ApiError(ClusterError):
    """The API server answered, and refused."""

    def __init__(self, status: int, message: str, causes: tuple[str, ...] = ()) -> None:
        super().__init__(f"{message} (HTTP {status})")
        self.status = status
        self.message = message
        self.causes = causes
