"""Find a product by the name or id that a person gives, or say why there is none."""

from auxstage.catalog import products, removals
from auxstage.catalog.database import Transaction
from auxstage.errors import ConflictError, NotFoundError
from auxstage.selection.baselines import baseline_key
from auxstage.selection.products import Product
from auxstage.selection.times import format_time


def find_current(tx: Transaction, name: str) -> tuple[int, Product]:
    """Return the latest product with this name or id, and its version. Refuse a withdrawn or expired one."""
    if found := products.named(tx, name):
        return found.popitem()
    removal = find_record(tx, name).removal
    assert removal
    raise ConflictError(removal_message(removal))


def find_record(tx: Transaction, name: str) -> removals.ProductRecord:
    """Return the latest product with this name or id, even if it is withdrawn or expired."""
    if found := removals.named(tx, name):
        return found[-1]
    raise NotFoundError(f"No product is called {name!r}. `auxstage products` lists them.")


def find_unambiguous(tx: Transaction, name: str) -> tuple[int, Product]:
    """Find a current product by name or id, but refuse a name that several different files have had.

    The operator may have reviewed another of those files.
    """
    version, product = find_current(tx, name)
    others = (other for other in products.ever_named(tx, product.name).values() if other.id != product.id)
    if name != product.id and any(other.is_candidate and not _is_copy(other, product) for other in others):
        file = product.files[0]
        mark = f"the url {file.url}" if file.url else f"the SHA-256 {file.sha256}"
        raise ConflictError(
            f"Several files came as {product.name}. The latest has {mark}; if that is the one, give its id,"
            f" {product.id}."
        )
    return version, product


def removal_message(removal: removals.Removal) -> str:
    """Tell an operator that a product is withdrawn or expired, and what can be done about it."""
    product, at = removal.product, format_time(removal.at)
    if removal.how == "expired":
        return f"{product.name} expired at {at}. If a copy is kept elsewhere, register that."
    command = f"deliveries reinstate {removal.delivery}" if removal.delivery else f"reinstate {product.id}"
    return (
        f"{product.name} was withdrawn at {at} by {removal.actor} ({removal.reason})."
        f" To use it again, run `auxstage {command}`."
    )


def _is_copy(earlier: Product, latest: Product) -> bool:
    """Return whether `latest` only completes the registration `earlier`, or is its file, delivered."""
    earlier_file, latest_file = earlier.files[0], latest.files[0]
    same_key = baseline_key(earlier) == baseline_key(latest)
    if not (earlier_file.url and same_key and earlier.validity_stop == latest.validity_stop):
        return False
    if earlier_file.sha256:
        return earlier_file.sha256 == latest_file.sha256
    return latest_file.url in (None, earlier_file.url)
