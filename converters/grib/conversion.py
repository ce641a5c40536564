"""Stream the planned fields into their files."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from auxstage.converters.grib.encoding import EncodedField, Encoder
from auxstage.converters.grib.headers import FieldHeader
from auxstage.converters.grib.plan import PlannedFile
from auxstage.converters.grib.values import decode, packed_if_usable
from auxstage.converters.interface import Options, Output, Progress
from auxstage.converters.met import writer
from auxstage.converters.met.chunks import BLOCK_POINTS, bands, chunk_points


def write_files(
    planned: Sequence[PlannedFile], out: Path, options: Options, encoder: Encoder, progress: Progress
) -> list[Output]:
    """Encode the planned fields, write their files into `out`, and return those files."""
    headers = [header for file in planned for header in file.headers]
    outputs, done = list[Output](), 0
    with encoder.encode_in_order(partial(_encode, encoder), headers) as fields:
        for file in planned:
            path, grid = out / file.content.name(file.file_class), file.headers[0].geometry.grid
            if not file.content.steps:
                # z alone would have the name of the step T+0.
                path = path.with_suffix(".z.nc")
            name = path.name
            if path.exists():
                # The parts of two origins have the same name.
                path = path.with_suffix(f".{len(outputs)}.nc")
            digests, command = {}, _command(file, options)
            with writer.create(path, file.content, grid, file.file_class, encoder.filters, command) as target:
                for header, encoded in zip(file.headers, fields, strict=False):
                    target.write(header.field, encoded.chunks)
                    if encoded.has_missing:
                        target.declare_fill(header.field.variable)
                    digests[header.field] = encoded.digest
                    done += 1
                    progress(done, len(headers))
            outputs.append(
                replace(replace(file.content, fields=digests).describe(path, file.file_class), name=name)
            )
    return outputs


def _encode(encoder: Encoder, header: FieldHeader) -> EncodedField:
    if packed := packed_if_usable(header):
        return encoder.encode_packed(packed)
    values, has_missing = decode(header)
    return encoder.encode(
        bands(values, BLOCK_POINTS), has_missing=has_missing, points=chunk_points(len(values))
    )


def _command(file: PlannedFile, options: Options) -> str:
    """Return the equivalent command line, for the file's `history` attribute."""
    names = dict.fromkeys(Path(header.message.source.name).name for header in file.headers)
    shuffle = "--shuffle" if options.shuffle else "--no-shuffle"
    return f"auxstage convert --mode {options.mode} --compress {options.compress} {shuffle} {' '.join(names)}"
