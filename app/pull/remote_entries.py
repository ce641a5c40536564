"""Read an entry of another AUXIP's listing, whatever it holds."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from auxstage.errors import QueryError
from auxstage.selection.times import OPEN_START, format_time, parse_time

_ALGORITHMS = {"MD5": "md5", "SHA1": "sha1", "SHA256": "sha256", "SHA512": "sha512", "SHA3256": "sha3_256"}
_CLAIMS = {"mission": "platformShortName", "type": "productType", "file_class": "fileClass"}


@dataclass(frozen=True, kw_only=True)
class RemoteEntry:
    """An entry as another AUXIP lists it."""

    id: str
    name: str
    published_at: datetime | None
    size: int | None = None
    checksums: dict[str, str] = field(default_factory=dict)
    """The listed checksums, by hashlib's names for the algorithms."""
    attributes: dict[str, str] = field(default_factory=dict)
    validity: tuple[datetime | None, datetime | None] = (None, None)
    is_online: bool = True
    fault: str | None = None
    """Why it cannot be fetched as it is listed."""

    @classmethod
    def of(cls, listed: Any) -> Self:
        """Read an entry from any JSON value. What is wrong with it goes into `fault`, and raises nothing."""
        listed = listed if isinstance(listed, dict) else {}
        given = {key: listed.get(key) for key in ("Id", "Name", "PublicationDate", "ContentLength")}
        entry_id, name, size = _text(given["Id"]), _text(given["Name"]), _size(given["ContentLength"])
        published_at = _time(given["PublicationDate"])
        is_sound = {
            "Id": entry_id,
            "Name": is_file_name(name),
            "PublicationDate": published_at,
            "ContentLength": size is not None or given["ContentLength"] is None,
        }
        faults = (
            f"Its {key} is {given[key]!a:.80}. Tell its provider." for key in given if not is_sound[key]
        )
        content = listed["ContentDate"] if isinstance(listed.get("ContentDate"), dict) else {}
        return cls(
            id=entry_id,
            name=name or f"{given['Name']!a:.255}",
            published_at=published_at,
            size=size,
            checksums={
                known: value.strip().lower()
                for algorithm, value in _pairs(listed.get("Checksum"), "Algorithm").items()
                if (known := _ALGORITHMS.get(re.sub("[-_]", "", algorithm.upper())))
            },
            attributes=_pairs(listed.get("Attributes"), "Name"),
            validity=(_time(content.get("Start")), _time(content.get("End"))),
            is_online=listed.get("Online") is not False,
            fault=next(faults, None),
        )

    @property
    def content_key(self) -> tuple[object, ...]:
        """Return what identifies its bytes. With a checksum, that survives a new listing under a new Id."""
        if self.checksums and not self.fault:
            return self.qualified_name, min(self.checksums.items())
        return self.qualified_name, self.id, self.size, self.published_at

    @property
    def qualified_name(self) -> str:
        """Return its name, and from another auxstage also its mission, type and class, one a line.

        An auxstage may hold one name under several of those.
        """
        return "\n".join([self.name, *(value for key, value in self.claims.items() if key in _CLAIMS)])

    @property
    def claims(self) -> dict[str, str]:
        """Return what another auxstage knows of the file, perhaps only from its sender, as instructions."""
        if not self.attributes.keys() >= {"productId", *_CLAIMS.values()}:
            return {}
        times = {
            "validity_start": self.validity[0],
            "validity_stop": self.validity[1],
            "generated_at": _time(self.attributes.get("processingDate")),
        }
        # A sender cannot give an open end or a fraction, so the file itself does.
        whole_seconds = {
            key: time for key, time in times.items() if time and not time.microsecond and time != OPEN_START
        }
        return {key: self.attributes[name] for key, name in _CLAIMS.items()} | {
            key: format_time(time) for key, time in whole_seconds.items()
        }


def is_file_name(name: str) -> bool:
    """Return whether a name has no slash or backslash, and more than dots and spaces."""
    return name.strip(". ") != "" and "/" not in name and "\\" not in name


def _text(value: Any) -> str:
    """Return a value if it is printable text of up to 255 characters, or else an empty text."""
    return value if isinstance(value, str) and value.isprintable() and len(value) <= 255 else ""


def _size(value: Any) -> int | None:
    """Return a size, which OData may write as text, or None if it is not one."""
    return int(value) if re.fullmatch("[0-9]{1,18}", str(value)) else None


def _time(value: Any) -> datetime | None:
    try:
        return parse_time(_text(value))
    except QueryError:
        return None


def _pairs(listed: Any, key: str) -> dict[str, str]:
    """Return the `Value` of each listed object, by the object's `key` property."""
    items = [item for item in (listed if isinstance(listed, list) else [listed]) if isinstance(item, dict)]
    return {_text(item.get(key)): value for item in items if (value := _text(item.get("Value")))}
