import gzip

import pytest

from auxstage.converters.issue_time import HEAD_SIZE, analysis_time
from tests.forecast_files import key_of, profile


@pytest.mark.parametrize("name", ["rgg_N48_10u.grib1", "rgg_O32_2t.grib1", "rgg_O96_q_ml137_ccsds.grib2"])
@pytest.mark.parametrize(
    "saved", [bytes, gzip.compress, lambda content: b"\x01\r\r\nHUXE85 ECMF\r\r\n" + content]
)
def test_run_is_the_one_that_eccodes_reads(shared, name, saved):
    content = (shared / "data/grib" / name).read_bytes()
    expected = f"{key_of(content, 'dataDate')[0]} {key_of(content, 'hour')[0]}"
    assert f"{analysis_time(saved(content)[:HEAD_SIZE]):%Y%m%d %-H}" == expected


@pytest.mark.parametrize(
    "head", [b"", b"\x89HDF", b"\x1f\x8bnonsense", profile()[:20], b"GRIB\0\0\0\2" + bytes(99)], ids=len
)
def test_anything_else_is_of_no_run(head):
    assert analysis_time(head) is None
