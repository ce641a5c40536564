from itertools import groupby

import numpy as np
import pytest

from auxstage.converters import InputError, convert
from tests.forecast_files import assert_holds, changed, key_of, messages, read

REFUSED = {
    "edge_healpix_t_ml.grib2": "healpix grid.*grid=N640",
    "edge_ll_ensemble51.grib1": "ensemble member.*stream=oper",
    "edge_ll_south_to_north.grib1": "regular latitude-longitude grid.*grid=N640",
    "edge_ll_step_minutes.grib2": "regular latitude-longitude grid.*grid=N640",
    "edge_ncep_multifield_uv.grib2": "lambert grid.*grid=N640",
    "edge_regular_gg_t_L91.grib2": "regular Gaussian grid.*grid=N640",
    "edge_rgg_O1280_subarea.grib1": "regional.*area=global",
    "edge_rgg_O48_climatology_no_year.grib1": "no wanted parameter.*regional",
    "edge_sh_t_ml.grib2": "spherical harmonics.*grid=N640",
    "ll_era5_mixed_editions_ml_sfc.grib": "regular latitude-longitude grid.*grid=N640",
    "ll_t_q_lnsp_z_all137levels.grib2": "regular latitude-longitude grid.*grid=N640",
    "mixed_tigge_sp_10centres_jpeg.grib2": "ensemble member",
    "rgg_N48_t_pl_4steps.grib1": "pressure levels.*levtype=ml",
    "rgg_O160_z_sfc.grib1": "z alone",
    "rgg_O32_2t.grib1": "no wanted parameter, only 2t",
}


@pytest.mark.parametrize(
    ("name", "type_", "variable"),
    [
        ("rgg_O96_q_ml137_ccsds.grib2", "AUX_MET_QP", "q"),
        ("rgg_O32_q_ml1_ccsds.grib2", "AUX_MET_QP", "q"),
        ("rgg_O32_t_ml137.grib2", "AUX_MET_TP", "t"),
        ("rgg_N80_q_ml1_L137_fc.grib2", "AUX_MET_QP", "q"),
        ("rgg_N32_q_ml1_L60_steps.grib1", "AUX_MET_QP", "q"),
        ("rgg_N48_10u.grib1", "AUX_MET_2D", "u10"),
    ],
)
def test_real_file_converts_bit_for_bit(shared, out, name, type_, variable):
    path = shared / "data/grib" / name
    runs = groupby(messages(path.read_bytes()), lambda message: key_of(message, "dataTime")[0])
    for made, run in zip(convert(path, out).files, (b"".join(run) for _, run in runs), strict=True):
        assert made.type == type_
        assert_holds(made.path, run, variable)
        assert_has_the_points_of(made.path, run)


@pytest.mark.parametrize("name", REFUSED)
def test_real_file_of_another_form_is_refused_with_its_cause(shared, out, name):
    with pytest.raises(InputError, match=f"{name}: .*{REFUSED[name]}"):
        convert(shared / "data/grib" / name, out)
    assert not list(out.iterdir())


def test_every_sample_that_must_be_refused_is_listed(shared):
    names = {path.name for path in (shared / "data/grib").iterdir()}
    assert {name for name in names if name.startswith(("edge_", "ll_", "mixed_"))} < set(REFUSED)


def test_real_message_whose_bitmap_is_too_short_is_refused(shared, write, out):
    content = changed((shared / "data/grib/rgg_N640_lsm_bitmap.grib2").read_bytes(), paramId=31)
    with pytest.raises(InputError, match="bitmap has 22032 bits for 2140702 points"):
        convert(write(content), out)


@pytest.mark.slow
def test_real_headers_of_global_grids_are_all_taken(shared, write, out):
    headers = messages((shared / "data/grib/rgg_many_global_headers.grib").read_bytes())
    assert len(headers) > 40
    for header in headers:
        rows = key_of(header, "pl")
        numbered = np.arange(rows.sum()) % 60000.0
        # Some are of ensemble members.
        single = {"productDefinitionTemplateNumber": 0} if header[7] == 2 else {"setLocalDefinition": 1}
        plain = changed(header, **single, deleteLocalDefinition=1, typeOfLevel="surface")
        content = changed(plain, paramId=134, bitsPerValue=16, values=numbered)
        path = convert(write(content), out).files[0].path
        held = read(path)
        if len(numbered) < 1_000_000:
            assert_has_the_points_of(path, content)
        np.testing.assert_array_equal(held["sp"][0], numbered)
        np.testing.assert_array_equal(held["n_longitude"], rows)


def assert_has_the_points_of(path, content):
    held = read(path)
    np.testing.assert_allclose(held["latitudes"], key_of(content, "latitudes"), rtol=0, atol=1e-9)
    np.testing.assert_allclose(held["longitudes"], key_of(content, "longitudes") % 360, rtol=0, atol=1e-9)
