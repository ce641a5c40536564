"""Finding a registered file whose archive has moved since it was resolved."""

from collections.abc import Callable
from dataclasses import replace
from urllib.parse import quote

from auxstage.client.answers import File, Product, from_document
from auxstage.client.errors import ClientError
from auxstage.client.http import Connection


def find_moved_file(service: Callable[[], Connection], product: Product, file: File) -> File | None:
    """Return the file with the URL that the catalog has for it now, or None if it knows no other.

    The file keeps its own checksum, so other bytes cannot pass for it.
    """
    keys = [product.id]
    if file.sha256:
        # A table gets a new id when it moves. Only a checksum makes it safe to go by the name.
        keys.append(product.name)
    for key in keys:
        try:
            document = service().call("GET", f"/products/{quote(key, safe='')}", timeout=10)
            files = from_document(Product, document).files
        except (ClientError, ValueError):
            continue
        for current in files:
            has_other_content = file.sha256 and current.sha256 and file.sha256 != current.sha256
            if current.name == file.name and current.url != file.url and not has_other_content:
                return replace(file, url=current.url)
    return None
