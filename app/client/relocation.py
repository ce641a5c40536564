"""Where a registered file is now, if its archive has moved since it was resolved."""

from collections.abc import Callable
from dataclasses import replace
from urllib.parse import quote

from auxstage.client.answers import File, Product, from_document
from auxstage.client.errors import ClientError
from auxstage.client.http import Connection


def find_moved_file(service: Callable[[], Connection], product: Product, file: File) -> File | None:
    """With its own checksum still, so other bytes cannot pass for it. None if no other URL is known."""
    # A table gets a new id when it moves. Only a checksum makes it safe to go by the name.
    for key in (product.id, product.name) if file.sha256 else (product.id,):
        try:
            document = service().call("GET", f"/products/{quote(key, safe='')}", timeout=10)
            files = from_document(Product, document).files
        except (ClientError, ValueError):
            continue
        for now in files:
            is_other = file.sha256 and now.sha256 and file.sha256 != now.sha256
            if now.name == file.name and now.url != file.url and not is_other:
                return replace(file, url=now.url)
    return None
