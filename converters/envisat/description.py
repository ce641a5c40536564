"""Tell what an Envisat file says it is, and how it departs from what its type should hold."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence

from auxstage.converters import xml_text
from auxstage.converters.envisat.container import Container
from auxstage.converters.interface import Description, Source
from auxstage.converters.names import OPEN_START, OPEN_STOP, read_envisat_name

_PRODUCT = re.compile(r"[A-Z0-9_]{10}[A-Za-z0-9_.-]*")
_PADDING = b"\0 \n"


def describe(container: Container, own_name: str) -> Description:
    """Return the name, type and times that the main header gives.

    `own_name` is the name that the file came under. If that is an Envisat name, it must be the true one.
    """
    main, source = container.main, container.source
    product = main.text("PRODUCT")
    try:
        inner = read_envisat_name(product)
    except ValueError:
        raise main.damage_error(f"PRODUCT is {product!r}, with a time that does not exist") from None
    if not _PRODUCT.fullmatch(product):
        raise main.damage_error(f"PRODUCT is {product!r}, which is no name")
    _check_own_name(source, own_name, product)
    start = main.time("SENSING_START") or (inner.validity_start if inner else OPEN_START)
    stop = main.time("SENSING_STOP") or (inner.validity_stop if inner else OPEN_STOP)
    processed_at, warnings = main.time("PROC_TIME"), []
    if inner and any(
        abs((in_name - in_header).total_seconds()) >= 1
        for in_name, in_header in ((inner.validity_start, start), (inner.validity_stop, stop))
    ):
        warnings.append("its name gives another validity than SENSING_START and SENSING_STOP, which count.")
    if main.values.get("PRODUCT_ERR") == "1":
        warnings.append("its maker has flagged errors in it (PRODUCT_ERR=1).")
    return Description(
        name=product,
        type=product[:10],
        validity_start=start,
        validity_stop=stop,
        generated_at=inner.generated_at if inner else processed_at,
        warnings=tuple(warnings),
    )


def _check_own_name(source: Source, own_name: str, product: str) -> None:
    """Raise `InputError` if the file came under an Envisat name other than its PRODUCT."""
    outer = re.match(r"\w{10}[A-Z][\w-]{3}\d{8}_\d{6}_[\d_]*\d", own_name.upper())
    if not outer or outer[0].startswith(product.partition(".")[0].upper()):
        return
    if outer[0][:10] != product[:10]:
        raise source.error(
            f"is named as {outer[0][:10]}, but calls itself {product[:10]} inside: its PRODUCT is {product}."
            " Fetch the right file, or give it that name."
        )
    raise source.error(f"calls itself {product} inside. Fetch the right file, or give it that name.")


def mismatches(container: Container, required: Sequence[str], among: Sequence[str]) -> Iterator[str]:
    """Yield a message for each way in which the data sets depart from their type.

    The file needs all of `required` and one of `among`, and each data set's records must add up to its size.
    """
    present = {_folded(data_set.name) for data_set in container.data_sets}
    listing = f"It has {', '.join(data_set.name for data_set in container.data_sets[:12]) or 'none'}."
    if missing := [name for name in required if _folded(name) not in present]:
        yield f"it lacks the data set {', '.join(missing)}. {listing}"
    if among and present.isdisjoint(map(_folded, among)):
        yield f"it has none of its type's data sets, such as {among[0]}. {listing}"
    for data_set in container.data_sets:
        if data_set.record_size and data_set.records * data_set.record_size != data_set.size:
            yield (
                f"{data_set.name} has {data_set.size:,} bytes, not {data_set.records:,} records of"
                f" {data_set.record_size:,}."
            )


def unknown_data_sets(container: Container, known: Sequence[str]) -> list[str]:
    """Return the names of the file's data sets that are not among `known`."""
    return [
        data_set.name for data_set in container.data_sets if _folded(data_set.name) not in map(_folded, known)
    ]


def check_xml(container: Container, names: Sequence[str]) -> None:
    """Raise `InputError` unless the data sets with these names hold well-formed XML."""
    for data_set in container.data_sets:
        if _folded(data_set.name) in map(_folded, names):
            try:
                xml_text.read(_unpadded(container.blocks(data_set)))
            except xml_text.XmlError as error:
                raise container.source.error(f"the XML in its data set {data_set.name} {error}") from None


def summary(container: Container) -> dict[str, str]:
    """Return what two files of a type are compared by: the main header, and each data set's size and hash."""
    keys = {key: container.main.text(key) for key in container.main.values}
    for data_set in container.data_sets:
        digest = hashlib.sha256()
        for block in container.blocks(data_set):
            digest.update(block)
        keys[f"data set {data_set.name}"] = f"{data_set.size:,} bytes, SHA-256 {digest.hexdigest()[:16]}"
    return keys


def _folded(name: str) -> str:
    """Return a data set's name in a form that ignores letter case, and takes `_` for a blank."""
    return name.upper().replace("_", " ")


def _unpadded(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the blocks without the padding that fills a record of fixed size after its text."""
    pending: list[bytes] = []
    for block in blocks:
        if text := block.rstrip(_PADDING):
            yield from (*pending, text)
            pending.clear()
        pending.append(block[len(text) :])
