"""The MET files that the Sentinel-5P processors read. `layout` and `content` load no C library."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from auxstage.converters.c_libraries import one_at_a_time
from auxstage.converters.interface import Output, Progress

if TYPE_CHECKING:
    from auxstage.converters.met.content import Content


@one_at_a_time
def join(
    content: "Content",
    file_class: str,
    sources: Sequence[tuple[Path, "Content"]],
    out: Path,
    progress: Progress,
) -> Output:
    """Write the file that holds `content` into the folder `out`, and return it.

    Each field is copied from a source that has the same digest for it.
    """
    from auxstage.converters.met.chunk_copy import copy_fields

    path = out / content.name(file_class)
    copied = [
        (field, source)
        for _, source in sources
        for field, digest in source.fields.items()
        if digest == content.fields.get(field)
    ]
    content = replace(
        content,
        statistics={field: of.statistics[field] for field, of in copied if field in of.statistics},
        regridded={field: of.regridded[field] for field, of in copied if field in of.regridded},
    )
    copy_fields(content, file_class, sources, path, progress)
    return content.describe(path, file_class)
