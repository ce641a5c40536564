"""The errors that the client raises. Every message names the cause and the remedy."""


class ClientError(Exception):
    """The base class of every error that the client raises."""


class UsageError(ClientError, ValueError):
    """An argument, a setting or a file of the caller's is wrong."""


class UnreachableError(ClientError):
    """The service does not answer, or cannot work now."""


class RefusedError(ClientError):
    """The service refused the request. The message is its explanation."""

    def __init__(self, status: int, detail: str, granule: int | None = None) -> None:
        """Keep the HTTP status, the explanation and, in a batch, the granule at fault (from 1)."""
        # All, so that it can be pickled on its way out of a process pool.
        super().__init__(status, detail, granule)
        self.status, self.detail, self.granule = status, detail, granule

    def __str__(self) -> str:
        return self.detail


class StagingError(ClientError):
    """A file cannot be had or put in place. No earlier staging's job order is left in the work folder."""


class BlockedError(StagingError):
    """The resolution lacks an input that the processor cannot do without."""
