from datetime import date

import pytest

from auxstage.converters import InputError
from auxstage.converters.admission import check
from auxstage.converters.admission.terms import AdmissionOptions, Claims
from auxstage.converters.iers import read_bulletin_name
from tests.forecast_files import surface
from tests.inputs import DAY, TYPES, bulletin_b, bulletin_c, soft_calibration

B, C = "bulletinb-432.txt", "bulletinc-067.txt"


@pytest.fixture
def admit(write, tmp_path):
    def admit(name, content, **claims):
        (tmp_path / "scratch").mkdir()
        options = AdmissionOptions(types=list(TYPES.values()), claims=Claims(**claims))
        return check(write(content, name), tmp_path / "scratch", options)

    return admit


# As the IERS data centre describes these issues, or as they say themselves.
@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("bulletinb.270", "2010-06-02", "2010-08-01"),
        ("bulletinb-369.txt", "2018-09-02", "2018-11-01"),
        ("BULLETINB-399.TXT", "2021-03-02", "2021-05-01"),
        ("bulletinb-443.txt.gz", "2024-11-02", "2025-01-01"),
        ("bulletinc.16", "1998-07-01", "9999-12-31"),
        ("bulletinc-054", "2017-07-01", "9999-12-31"),
    ],
)
def test_number_gives_the_period_of_the_real_bulletin(name, first, last):
    assert [f"{time:%Y-%m-%d}" for time in read_bulletin_name(name).validity] == [first, last]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (B, lambda: bulletin_b(431), "named as IERS Bulletin B 432, but it is Bulletin B 431"),
        (B, lambda: bulletin_c(), "but it is Bulletin C 67"),
        (C, lambda: b"Please sign in.\n", "its text is no bulletin"),
        (C, lambda: b"<html><title>Bulletin C 67</title></html>", "but it is an HTML page"),
        (B, soft_calibration, "but it is NetCDF"),
        (B, surface, "but it is GRIB"),
    ],
)
def test_other_content_under_the_name_of_a_bulletin_is_refused(admit, name, content, message):
    with pytest.raises(InputError, match=message):
        admit(name, content())


@pytest.mark.parametrize(
    ("name", "content", "lacks"),
    [
        (B, bulletin_b(), []),
        (C, bulletin_c().replace(b"\n", b"\r\n"), []),
        (B, bulletin_b(last=date(2024, 1, 20)), ["values up to 2024-02-01"]),
        (B, bulletin_b().partition(b" 5 - ")[0], ["its last section, the summary of contributed series"]),
        (C, bulletin_c()[:-12], ["a value of UTC-TAI"]),
        (C, bulletin_c()[25:], ['the heading "Bulletin C 67"']),
    ],
    ids=["B", "C", "short B", "one table", "short C", "no heading"],
)
def test_bulletin_keeps_its_name_and_warns_if_it_is_not_whole(admit, name, content, lacks):
    admitted = admit(name, content)
    assert [bundle.name for bundle in admitted.bundles] == [name]
    assert [warning.partition(" lacks ")[2].partition(". Check")[0] for warning in admitted.warnings] == lacks


def test_sender_may_give_other_times(admit):
    [bundle] = admit(B, bulletin_b(), type="AUX_IERS_B", validity_start=DAY).bundles
    assert (bundle.claims.validity_start, bundle.claims.validity_stop.date()) == (DAY, date(2024, 2, 1))
