"""Asking whether the files of an earlier resolution have been withdrawn or corrected since."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from threading import Thread

from auxstage.client.answers import Resolution
from auxstage.client.errors import ClientError, RefusedError
from auxstage.client.http import Connection, Document

# Staging from the cache needs no service, so one that is down may delay it only a little.
_LONGEST_SECONDS = 3.0


def warnings_since(service: Callable[[], Connection], resolution: Resolution) -> list[str]:
    """Return a warning for each file that is withdrawn or corrected, or none if no service answers soon."""
    files = [
        {"product": product.id, "name": file.name, "sha256": file.sha256}
        for input_ in resolution.inputs
        for product in input_.products
        for file in product.files
    ]
    try:
        connection = service()
    except ClientError:
        return []
    warnings: list[str] = []

    def ask() -> None:
        # RuntimeError is for a connection that was closed after the caller gave up.
        with suppress(ClientError, KeyError, TypeError, RuntimeError):
            try:
                answer = connection.call("POST", "/resolve/recheck", json={"files": files})
            except RefusedError as error:
                warnings.append(f"{connection.url} does not say whether these files are withdrawn: {error}")
            else:
                warnings.extend(list(_describe(answer["files"], connection.url)))

    # No timeout of a request covers the lookup of its host's name.
    thread = Thread(target=ask, daemon=True)
    thread.start()
    thread.join(_LONGEST_SECONDS)
    return list(warnings)


def _describe(findings: list[Document], url: str) -> Iterator[str]:
    remedy = "Resolve again for what replaces it."
    for finding in findings:
        if withdrawal := finding["withdrawal"]:
            how = "withdrawn with its delivery" if withdrawal["delivery"] else "withdrawn"
            why = "at {at} by {actor} ({reason})".format_map(withdrawal)
            yield f"{finding['name']}: was {how} {why}. {remedy}"
        elif finding["state"] == "corrected":
            yield f"{finding['name']}: has been corrected since. {remedy}"
    if unknown := sum(finding["state"] == "unknown" for finding in findings):
        yield f"{url} never had {unknown} of these files, so it cannot vouch for them. Check --url."
