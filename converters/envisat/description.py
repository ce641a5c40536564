"""What an Envisat file says it is, and how it departs from what its type should hold."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence

from auxstage.converters import xml_text
from auxstage.converters.envisat.container import Container
from auxstage.converters.interface import Description
from auxstage.converters.names import OPEN_START, OPEN_STOP, read_envisat_name

_PRODUCT = re.compile(r"[A-Z0-9_]{10}[A-Za-z0-9_.-]*")
_PADDING = b"\0 \n"


def describe(container: Container, own_name: str) -> Description:
    """`own_name` is the one that it came under. If that is an Envisat name, it must be the true one."""
    main, source = container.main, container.source
    product = main.text("PRODUCT")
    try:
        inner = read_envisat_name(product)
    except ValueError:
        raise main.damage_error(f"PRODUCT is {product!r}, with a time that does not exist") from None
    if not _PRODUCT.fullmatch(product):
        raise main.damage_error(f"PRODUCT is {product!r}, which is no name")
    if (outer := re.match(r"\w{10}[A-Z][\w-]{3}\d{8}_\d{6}_[\d_]*\d", own_name.upper())) and not (
        outer[0].startswith(product.partition(".")[0].upper())
    ):
        raise source.error(
            f"is named as {outer[0][:10]}, but calls itself {product[:10]} inside: its PRODUCT is {product}."
            " Fetch the right file, or give it that name."
            if outer[0][:10] != product[:10]
            else f"calls itself {product} inside. Fetch the right file, or give it that name."
        )
    start = main.time("SENSING_START") or (inner.validity_start if inner else OPEN_START)
    stop = main.time("SENSING_STOP") or (inner.validity_stop if inner else OPEN_STOP)
    made, warnings = main.time("PROC_TIME"), []
    if inner and any(
        abs((named - held).total_seconds()) >= 1
        for named, held in ((inner.validity_start, start), (inner.validity_stop, stop))
    ):
        warnings.append("its name gives another validity than SENSING_START and SENSING_STOP, which count.")
    if main.values.get("PRODUCT_ERR") == "1":
        warnings.append("its maker has flagged errors in it (PRODUCT_ERR=1).")
    return Description(
        name=product,
        type=product[:10],
        validity_start=start,
        validity_stop=stop,
        generated_at=inner.generated_at if inner else made,
        warnings=tuple(warnings),
    )


def mismatches(container: Container, required: Sequence[str], among: Sequence[str]) -> Iterator[str]:
    held = {_plain(it.name) for it in container.data_sets}
    has = f"It has {', '.join(it.name for it in container.data_sets[:12]) or 'none'}."
    if missing := [name for name in required if _plain(name) not in held]:
        yield f"it lacks the data set {', '.join(missing)}. {has}"
    if among and held.isdisjoint(map(_plain, among)):
        yield f"it has none of its type's data sets, such as {among[0]}. {has}"
    for it in container.data_sets:
        if it.record_size and it.records * it.record_size != it.size:
            yield f"{it.name} has {it.size:,} bytes, not {it.records:,} records of {it.record_size:,}."


def unknown_data_sets(container: Container, known: Sequence[str]) -> list[str]:
    return [it.name for it in container.data_sets if _plain(it.name) not in map(_plain, known)]


def check_xml(container: Container, names: Sequence[str]) -> None:
    """Raises `InputError`."""
    for it in container.data_sets:
        if _plain(it.name) in map(_plain, names):
            try:
                xml_text.read(_unpadded(container.blocks(it)))
            except xml_text.XmlError as error:
                raise container.source.error(f"the XML in its data set {it.name} {error}") from None


def summary(container: Container) -> dict[str, str]:
    """What two files of a type are compared by."""
    keys = {key: container.main.text(key) for key in container.main.values}
    for it in container.data_sets:
        digest = hashlib.sha256()
        for block in container.blocks(it):
            digest.update(block)
        keys[f"data set {it.name}"] = f"{it.size:,} bytes, SHA-256 {digest.hexdigest()[:16]}"
    return keys


def _plain(name: str) -> str:
    return name.upper().replace("_", " ")


def _unpadded(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """A record of fixed size is filled up after its text."""
    pending: list[bytes] = []
    for block in blocks:
        if text := block.rstrip(_PADDING):
            yield from (*pending, text)
            pending.clear()
        pending.append(block[len(text) :])
