"""Read the fixed header of an Earth Explorer file."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from auxstage.converters import xml_text
from auxstage.converters.interface import Description, Source
from auxstage.converters.names import OPEN_START, OPEN_STOP, read_open_end

_NAME = re.compile(
    r"(?P<mission>[A-Z0-9][A-Z0-9_]{1,2})_(?P<class>[A-Z0-9][A-Z0-9_]{3})_(?P<type>[A-Z0-9_]{10})"
    r"_[A-Z0-9_-]{1,200}",
    re.I,
)
_CLASS_WORDS = {"ROUTINE": "OPER", "OPERATION": "OPER", "TEST": "TEST"}


class FixedHeader(NamedTuple):
    """What an Earth Explorer file says about itself, and whether it holds its data."""

    description: Description
    """What the header says. Its `name` has no extension."""
    has_data: bool
    """False for a header whose data block is a file of its own."""


def read(source: Source, own_name: str) -> FixedHeader:
    """Read the fixed header, and check it against `own_name`, the name that the file came under.

    Raise `InputError` unless all of the XML is well formed, the header is complete, and the name agrees.
    """
    try:
        with source.path.open("rb") as file:
            outline = xml_text.read(iter(partial(file.read, 1 << 20), b""), "Fixed_Header")
    except xml_text.XmlError as error:
        raise source.error(f"its XML {error}") from None
    fields = {keys[-1]: text.strip() for keys, text in outline.texts.items()}
    if missing := [key for key in ("File_Type", "Validity_Start", "Validity_Stop") if not fields.get(key)]:
        raise source.error(f"its Fixed_Header has no {' and no '.join(missing)}. Fetch the file again.")
    if not re.fullmatch(r"[A-Z0-9][A-Z0-9_-]{0,63}", type_ := fields["File_Type"].upper()):
        raise source.error(f"its File_Type {type_[:70]!r} is no type. Fetch the file again.")
    if (has_data := outline.root.endswith("_File")) and "Data_Block" not in outline.children:
        raise source.error("has a header, but no Data_Block. Fetch the file again.")
    start, stop, created = (
        _read_time(source, fields, key) for key in ("Validity_Start", "Validity_Stop", "Creation_Date")
    )

    # File_Name is often a label, or left from the file that this one was copied from.
    inner, outer = _NAME.match(fields.get("File_Name", "")), _NAME.match(own_name)
    padded_type = type_.ljust(10, "_")
    if inner and inner["type"].upper() != padded_type:
        inner = None
    if outer and outer["type"].upper() != padded_type:
        looks_like_a_type = outer["type"][3] == "_"
        if looks_like_a_type:
            raise source.error(
                f"is named as {outer['type']}, but its File_Type is {type_}. Fetch the right file."
            )
        outer = None
    named = outer or inner
    file_class = _class_code(fields.get("File_Class", "")) or (named["class"].upper() if named else None)
    if outer and outer["class"].upper() != file_class:
        raise source.error(
            f"is named as class {outer['class']}, but its File_Class is {file_class}. Rename it."
        )
    prefix = inner or outer
    description = Description(
        name=named[0].upper() if named else None,
        type=type_,
        missions=tuple(filter(None, [fields.get("Mission"), prefix and prefix["mission"]])),
        file_class=file_class,
        validity_start=start,
        validity_stop=stop,
        generated_at=None if created in (OPEN_START, OPEN_STOP) else created,
    )
    return FixedHeader(description, has_data)


def _class_code(text: str) -> str | None:
    """Return the four-character code of a File_Class, or None if it has none.

    Older missions write the class out, as in Routine Operations.
    """
    if re.fullmatch(r"[A-Z0-9_]{4}", text := text.upper()):
        return text
    return next((code for word, code in _CLASS_WORDS.items() if text.startswith(word)), None)


def _read_time(source: Source, fields: dict[str, str], key: str) -> datetime | None:
    """Return the time in a field, or None if it is absent. A leap second counts as the second before it."""
    if not (given := fields.get(key)):
        return None
    text = given.removeprefix("UTC=")
    if open_end := OPEN_STOP if text.startswith("9999-") else read_open_end(text):
        return open_end
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(re.sub(r"T23:59:60(\.\d+)?", "T23:59:59", text))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    raise source.error(
        f"its {key} is {given[:40]!r}, not a time such as UTC=2017-10-13T10:49:28. Correct it."
    )
