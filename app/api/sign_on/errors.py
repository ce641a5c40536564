"""The ways in which signing on fails. No message quotes a token, a code or a secret."""


class SignOnError(Exception):
    """The provider's word on a caller is not accepted. The message names the cause and the remedy."""

    status = 401


class NoRoleError(SignOnError):
    """The provider vouches for a person, but gives them no role here."""

    status = 403


class ProviderDownError(SignOnError):
    """The provider cannot be asked, so the caller can be neither accepted nor refused."""

    status = 503

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"The identity provider cannot be asked now: {cause}. Try again, or use a token of this service."
        )
        self.cause = cause
