"""What the client raises. Every message names the cause and the remedy."""


class ClientError(Exception):
    pass


class UsageError(ClientError, ValueError):
    """An argument, a setting or a file of the caller's is wrong."""


class UnreachableError(ClientError):
    """The service does not answer, or cannot work now."""


class RefusedError(ClientError):
    """The service refused the request. The message is its explanation."""

    def __init__(self, status: int, detail: str) -> None:
        # Both, so that it can be pickled on its way out of a process pool.
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return self.detail


class StagingError(ClientError):
    """A file cannot be had or put in place. The work folder holds no job order."""


class BlockedError(StagingError):
    """The resolution lacks an input that the processor cannot do without."""
