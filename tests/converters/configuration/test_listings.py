"""The sample listings of the Sentinel-5P input specification."""

import re

import f90nml
import pytest

from auxstage.converters.configuration import read

# The scan took these comment lines' # for a heading's mark, and dropped it.
LOST_THEIR_SIGN = (5541, 5547, 5549, 5551, 5559, 5561, 5563, 5565, 5615, 5623)


@pytest.fixture
def listing(shared):
    lines = (shared / "reference" / "s5p-l2-iodd.txt").read_text(encoding="utf-8").split("\n")

    def listing(first, last):
        kept = [("# " if n in LOST_THEIR_SIGN else "") + lines[n - 1] for n in range(first, last + 1)]
        return "".join(f"{line}\n" for line in kept if line not in ("```", "...")).replace("\u2013", "-")

    return listing


def test_the_key_value_listing_is_read(source, listing):
    text = listing(5390, 5436)
    configuration = read(source(text), "key-value")
    assert configuration.keys == dict(re.findall(r"^(\S+) = (.*)", text, re.MULTILINE))
    assert configuration.keys["input.1.type"] == "L1B_RA_BD3"
    assert not configuration.warnings


def test_the_namelist_listing_is_read_as_f90nml_reads_it(source, listing):
    text = listing(5440, 5496)
    groups = f90nml.reads(text)
    threshold = groups["filter"]["threshold"]
    expected = {f"filter.threshold%t({n})": str(value) for n, value in enumerate(threshold["t"], 1)}
    expected["filter.threshold%surface_roughness"] = str(threshold["surface_roughness"])
    for group, name in (("flags", "flag"), ("alt_grid", "grid")):
        expected |= {f"{group}.{name}%{part}": str(value) for part, value in groups[group][name].items()}
    configuration = read(source(text), "namelist")
    assert (configuration.keys, configuration.warnings) == (expected, ())


def test_the_disamar_listing_is_read(source, listing):
    text = listing(5500, 5678)
    configuration = read(source(text), "disamar")
    assert not configuration.warnings
    assert len(configuration.keys) == len(re.findall(r"^(?!SECTION|subsection)\w", text, re.MULTILINE))
    assert configuration.keys["GENERAL/overall/version_number"] == "3.5.6"
    assert configuration.keys["INSTRUMENT/wavelength_range/exclude"] == ""
    assert configuration.keys["O2/HITRAN/ISOretr"] == "1 2 3"
    assert configuration.keys["O2/profile/P_vmr_ppmv_error_percent_retr[2]"].startswith("0.2580E-03 ")
