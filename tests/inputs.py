"""Generated files of the types that are kept as they are."""

import io
import tarfile
import tempfile
import zipfile
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import netCDF4
import numpy as np

from auxstage.converters.samples import netcdf, nise
from auxstage.deployment.declared_types import declared_types
from tests.tm5_files import tm5_file, tm5_name

TYPES = {declared.name: declared for declared in declared_types() if declared.mission == "S5P"}
OPEN = "00000000T000000_99999999T999999"
DAY = datetime(2017, 11, 28, tzinfo=UTC)
TEXTS = {
    "key-value": "# Generated\nprocessing.algorithm = AER_AI\ninput.count = {}\n",
    "namelist": "! Generated\n&retrieval\n  iterations = {}\n/\n",
    "disamar": "# Generated\nSECTION GENERAL\nsubsection overall\nmaxNumIterations {} (a comment)\n",
    "any": "Generated bulletin {}\n",
}


def name_of(type_, generated="20200101T000000", file_class="OPER", validity=OPEN):
    extension = "cfg" if type_.startswith("CFG") else "txt" if type_.startswith("AUX_IERS") else "nc"
    return f"S5P_{file_class}_{type_}_{validity}_{generated}.{extension}"


def made_by(write):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, "file"))
        return Path(folder, "file").read_bytes()


def table(type_, seed=0, edit=lambda dataset: None, **options):
    """A file of the declared layout. `edit` may change it with the netCDF library."""

    def write(path):
        netcdf.write(path, TYPES[type_].layout, seed=seed, **options)
        with netCDF4.Dataset(path, "a") as dataset:
            edit(dataset)

    return made_by(write)


def soft_calibration(seed=0, **attributes):
    """Written from the specification's listing, not from our layout."""

    def write(path):
        with netCDF4.Dataset(path, "w") as dataset:
            sizes = {"orbit": 2, "ground_pixel": 7, "wavelength": 120, "fit": 20}
            for name, size in sizes.items():
                dataset.createDimension(name, size)
            dataset.createVariable("orbit", "i4", ["orbit"])[:] = [1, 2]
            for name, count in (("wvl", 3), ("pwl_rad", 4), ("pwl_absrad_fit", 4)):
                variable = dataset.createVariable(name, "f4", list(sizes)[:count], zlib=True)
                variable[:] = np.random.default_rng(seed).random(variable.shape)
            dataset.setncatts(attributes)

    return made_by(write)


def configuration(value=1, syntax="key-value"):
    return TEXTS[syntax].format(value).encode()


def snow(day=DAY, **options):
    return made_by(lambda path: nise.write(path, day.date(), **options))


def amsr2_snow(day=DAY, **options):
    return snow(day, edit=lambda metadata: metadata.replace("SSMISF18", "AMSR2"), **options)


def bulletin_b(number=432, first=date(2023, 12, 2), last=date(2024, 2, 1)):
    """Made-up values in the layout of IERS Bulletin B."""
    days = (first + timedelta(days=n) for n in range((last - first).days + 1))
    rows = "".join(
        f"{day.year}{day.month:4}{day.day:4}   {day.toordinal() - 678576}  136.912  202.204   8.7572\n"
        for day in days
    )
    heading = f"{'':60}BULLETIN B {number}\n{'':60}{last.day} {last:%B %Y}\n\n"
    summary = " 5 - SUMMARY OF CONTRIBUTED EARTH ORIENTATION PARAMETERS SERIES\n"
    return f"{heading} 1 - DAILY FINAL VALUES OF  x, y, UT1-UTC\n\n{rows}\n{summary}".encode()


def bulletin_c(number=67):
    return f"Paris\n\n   Bulletin C {number}\n\n until further notice : UTC-TAI = -37 s\n".encode()


def model_output(type_, day=DAY, generated=None, **options):
    """Its conventional name, and its bytes."""
    content = made_by(lambda path: tm5_file(path, type_, day, generated=generated, **options))
    return tm5_name(type_, day, generated), content


def archive(members, kind="tar"):
    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, content in members:
                packed.writestr(name, content)
    else:
        with tarfile.open(fileobj=buffer, mode="w:gz" if kind == "tar.gz" else "w") as packed:
            for name, content in members:
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                packed.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()
