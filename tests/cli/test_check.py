import json

import pytest

from tests.forecast_files import profile, read
from tests.inputs import configuration, model_output, name_of, snow, soft_calibration, table
from tests.serving import auxstage

FACTS = ("mission", "type", "validity_start", "validity_stop", "generated_at")


def facts(*arguments):
    result = auxstage("check", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return [json.loads(result.stdout)[fact] for fact in FACTS]


def test_check_prints_what_the_service_would_record(write):
    table_ = write(soft_calibration(), name_of("AUX_O3PPWL"))
    assert facts(table_) == ["S5P", "AUX_O3PPWL", None, None, "2020-01-01T00:00:00Z"]
    assert facts(write(snow(), "snow"))[1:4] == ["AUX_NISE__", "2017-11-28T00:00:00Z", "2017-11-29T00:00:00Z"]
    assert facts(write(profile(), "G2D"))[1:3] == ["AUX_MET_TP", "2017-11-28T15:00:00Z"]
    plain = write(configuration(), "my.cfg")
    assert facts(plain, "--type", "cfg_no2", "--start", "20200301")[1:4] == [
        "CFG_NO2___",
        "2020-03-01T00:00:00Z",
        None,
    ]


def test_check_lists_every_fault_at_once(write):
    def spoil(dataset):
        dataset.renameVariable("wvl", "wv")
        dataset.renameVariable("pwl_rad", "other")
        dataset.renameDimension("fit", "order")

    result = auxstage("check", write(table("AUX_O3PPWL", edit=spoil), name_of("AUX_O3PPWL")))
    assert (result.returncode, result.stdout) == (1, "")
    assert [line.split("variable ")[1].split()[0] for line in result.stderr.splitlines()] == [
        "wvl",
        "pwl_rad",
        "pwl_absrad_fit",
    ]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("flags", ["--type NO_SUCH", "--class OPRE", "--start soon"])
def test_mistyped_flag_is_wrong_usage(write, flags):
    assert auxstage("check", write(configuration()), *flags.split()).returncode == 2


@pytest.mark.slow
def test_convert_puts_snow_and_model_output_on_the_grid_asked_for(write, out):
    name, content = model_output("AUX_CTMFCT")
    both = auxstage("convert", write(snow(), "snow"), write(content, name), "--grid", "o16", "--out", out)
    assert [(path.split("/")[-1][9:19], len(read(path)["rgrid"])) for path in both.stdout.split()] == [
        ("AUX_NISERG", 1600),
        ("AUX_FCT_RG", 1600),
    ]
    plain = write(content, "plain")
    flags = ["--grid", "N32", "--type", "aux_ctmfct", "--fields", "no2", "--stop", "2017-11-28T06:00"]
    held = read(auxstage("convert", plain, *flags, "--out", out).stdout.strip())
    assert (held["no2"].shape, "so2" in held) == ((2, 3, 6114), False)
    assert "--grid N640" in auxstage("convert", write(content, name), "--out", out).stderr
    assert auxstage("convert", plain, "--grid", "N641", "--out", out).returncode == 2


def test_each_of_several_files_is_judged_and_one_fault_fails_the_call(write):
    names = [name_of(type_) for type_ in ("CFG_NO2___", "LUT_NO2AMF", "CFG_FRESCO")]
    result = auxstage("check", *(write(configuration(), name) for name in names))
    assert (result.returncode, result.stdout.split()[2::3]) == (1, [names[0], names[2]])
    assert names[1] in result.stderr
