"""Write the JSON of a product together with the statistics of its files."""

from collections.abc import Mapping
from typing import Any, Self

from fastapi import Request
from pydantic import BaseModel

from auxstage.api.documents import FileDocument, RecordDocument
from auxstage.catalog.removals import ProductRecord
from auxstage.selection.products import File


class StatisticsDocument(BaseModel):
    """The values of one field of a forecast, or of one whole variable of another file.

    The minimum, maximum and mean are null if every point is missing.
    """

    variable: str
    step_hours: float | None
    """A forecast's hours after the analysis."""
    level: int | None
    """A forecast's model level, or null at the surface."""
    minimum: float | None
    maximum: float | None
    mean: float | None
    """Of the points, whatever their areas."""
    missing_share: float
    """From 0 to 1: the points that are fill, NaN, infinite or were never written."""

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> Self:
        """Describe a row of the statistics in a file's details."""
        return cls(
            **{key: row[key] for key in ("variable", "minimum", "maximum", "mean")},
            step_hours=row["step"] / 3600 if "step" in row else None,
            level=row.get("level") or None,
            missing_share=row["missing"],
        )


class MeasuredFileDocument(FileDocument):
    """One file of a product, with the statistics of its values."""

    statistics: list[StatisticsDocument] | None = None
    """Absent if none were taken, as of a text, a registered file or one that release 0.1.0 stored."""
    statistics_left_out: int = 0
    """How many further variables it has, whose statistics are not kept. Absent if there are none."""


class MeasuredRecordDocument(RecordDocument):
    """A product with its state, and with the statistics of each file."""

    files: list[MeasuredFileDocument]  # type: ignore[assignment]

    @classmethod
    def measured(
        cls, record: ProductRecord, details: Mapping[File, Mapping[str, Any]], request: Request
    ) -> Self:
        """Describe a product, given the details of those of its files that are stored."""
        document, files = RecordDocument.of_record(record, request), []
        for file, described in zip(record.product.files, document.files, strict=True):
            own, measured = details.get(file, {}), MeasuredFileDocument(**vars(described))
            if "statistics" in own:
                measured.statistics = list(map(StatisticsDocument.of, own["statistics"]))
            if "statistics_left_out" in own:
                measured.statistics_left_out = own["statistics_left_out"]
            files.append(measured)
        return cls.model_validate(vars(document) | {"files": files})
