"""Name AUXIP's properties and attributes, and write an entry of the listing as OData JSON."""

from datetime import UTC, datetime
from typing import Any

from auxstage.catalog.listing import ListingEntry
from auxstage.catalog.listing_search import Constant

MAX_TIME = datetime(9999, 12, 31, 23, 59, 59, 999000, UTC)
CONTENT_TYPE = "application/octet-stream"
NO_MODES = "none"

Field = str | Constant

# These two give each of AUXIP's names its field of `ListingEntry`, or its constant value.
PROPERTIES: dict[str, Field] = {
    "Id": "id",
    "Name": "name",
    "ContentType": Constant(CONTENT_TYPE),
    "ContentLength": "size",
    "OriginDate": "stored_at",
    "PublicationDate": "published_at",
    "EvictionDate": Constant(MAX_TIME),
    "Online": Constant(True),
    "ContentDate/Start": "validity_start",
    "ContentDate/End": "validity_stop",
}
ATTRIBUTES = {
    "productType": "type",
    "platformShortName": "mission",
    "fileClass": "file_class",
    "processingDate": "generated_at",
    "beginningDateTime": "validity_start",
    "endingDateTime": "validity_stop",
    # With these, another auxstage puts the same products together.
    "productId": "product_id",
    "archiveName": "archive",
    "stepShape": "shape",
    "activeModes": "modes",
}


def kind_of(field: Field) -> type:
    """Return the Python type of a field's values."""
    kind: type = type(field.value) if isinstance(field, Constant) else ListingEntry.__annotations__[field]
    return kind


def format_odata_time(time: datetime) -> str:
    """Format a UTC time to the millisecond, as clients expect, unless it has finer digits."""
    precision = "microseconds" if time.microsecond % 1000 else "milliseconds"
    return f"{time.isoformat('T', precision)[:-6]}Z"


def product_json(entry: ListingEntry, with_attributes: bool) -> dict[str, Any]:
    """Return an entry as AUXIP's JSON for a product. Attributes without a value are left out."""
    published = format_odata_time(entry.published_at)
    document = {
        "@odata.mediaContentType": CONTENT_TYPE,
        "Id": entry.id,
        "Name": entry.name,
        "ContentType": CONTENT_TYPE,
        "ContentLength": entry.size,
        "OriginDate": format_odata_time(entry.stored_at),
        "PublicationDate": published,
        "EvictionDate": format_odata_time(MAX_TIME),
        "Online": True,
        "ContentDate": {
            "Start": format_odata_time(entry.validity_start),
            "End": format_odata_time(entry.validity_stop),
        },
        "Checksum": [
            {"Algorithm": algorithm, "Value": value, "ChecksumDate": published}
            for algorithm, value in (("MD5", entry.md5), ("SHA256", entry.sha256))
        ],
    }
    if with_attributes:
        values = ((name, getattr(entry, field)) for name, field in ATTRIBUTES.items())
        document["Attributes"] = [_attribute(name, value) for name, value in values if value]
    return document


def _attribute(name: str, value: str | datetime) -> dict[str, str]:
    kind, text = ("String", value) if isinstance(value, str) else ("DateTimeOffset", format_odata_time(value))
    return {"@odata.type": f"#OData.CSC.{kind}Attribute", "Name": name, "ValueType": kind, "Value": text}
