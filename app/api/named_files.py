"""Write the JSON in which a change, its preview or its audit entry names its files."""

from collections.abc import Sequence
from typing import Self

from pydantic import BaseModel, Field

from auxstage.catalog.named_files import FileChange, NamedFile


class NamedFileDocument(BaseModel):
    """A file, and what a change does to it. One that is not made or fetched yet has no checksum."""

    change: FileChange
    name: str
    sha256: str | None = None
    size: int | None = None
    product_id: str | None = None
    delivery: str | None = Field(None, description="The id of the delivery that it is, or that it came with.")
    modes: list[str] = Field([], description="For a change of a baseline, the modes concerned.")
    url: str | None = Field(None, description="Only of a file that is registered without a checksum.")

    @classmethod
    def all_of(cls, files: Sequence[NamedFile]) -> list[Self]:
        """Describe these files."""
        return [cls(**vars(file)) for file in files]


class NamedFilesDocument(BaseModel):
    """The files of a change."""

    count: int
    files: list[NamedFileDocument]
    entry: int | None = Field(None, description="The audit entry that names them. A dry run has none.")

    @classmethod
    def of(cls, files: Sequence[NamedFile], entry: int | None = None) -> Self:
        """Describe all the files of a change."""
        return cls(count=len(files), files=NamedFileDocument.all_of(files), entry=entry)
