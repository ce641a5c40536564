"""Asking whether the files of an earlier resolution have been withdrawn or corrected since."""

from collections.abc import Callable, Iterator

from auxstage.client.answers import Resolution
from auxstage.client.brief_calls import ask_briefly
from auxstage.client.errors import RefusedError
from auxstage.client.http import Connection, Document
from auxstage.client.questions import to_parameters


def warnings_since(service: Callable[[], Connection], resolution: Resolution) -> list[str]:
    """Return a warning for each file that is withdrawn or corrected, or none if no service answers soon."""
    files = [
        {"product": product.id, "name": file.name, "sha256": file.sha256}
        for input_ in resolution.inputs
        for product in input_.products
        for file in product.files
    ]

    def ask(connection: Connection) -> list[str]:
        try:
            answer = connection.call(
                "POST", "/resolve/recheck", json=to_parameters(files=files, campaign=resolution.campaign)
            )
        except RefusedError as error:
            return [f"{connection.url} does not say whether these files are withdrawn: {error}"]
        return list(_describe(answer["files"], connection.url))

    return ask_briefly(service, ask) or []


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
