"""A pack of one's own gives forecasts its mission, types, classes and step spacing."""

import netCDF4
import pytest

from auxstage.converters import InputError, Options, convert
from auxstage.deployment import load_types
from tests.forecast_files import assert_holds, profile, spans, surface
from tests.inputs import snow

LIKE_S5P = """
name = "S5A"
file_classes = ["OPER", "NRTI", "OFFL"]
modes = ["NRTI", "OFFL"]
[forecast]
offline_steps = [3, 6]
split_after = 12
[types.AUX_MET_TP]
period = "steps"
"""
OF_ITS_OWN = """
name = "S5A"
file_classes = ["OPER", "FAST", "SLOW"]
modes = ["FAST", "SLOW"]
[forecast]
offline_steps = [6, 12]
split_after = 12
temperature_type = "AUX_ECMWFT"
near_real_time_class = "FAST"
offline_class = "SLOW"
[types.AUX_ECMWFT]
period = "steps"
"""


@pytest.fixture
def service_with(open_service, tmp_path):
    def service_with(pack):
        (packs := tmp_path / "packs").mkdir()
        (packs / "s5a.toml").write_text(pack)
        return open_service(packs=packs)

    return service_with


def test_delivery_gives_products_of_the_mission_that_it_is_sent_as(service_with):
    service, content = service_with(LIKE_S5P), profile(3) + profile(6)
    delivery = service.deliver(content + surface(3), mission="S5A")
    assert any("S5A" in warning for warning in delivery.warnings)
    assert [product.name for product in service.products(None)] == [
        f"S5A_{file_class}_AUX_MET_TP_20171128T150000_20171128T180000_20171128T120000.nc"
        for file_class in ("NRTI", "OFFL")
    ]
    path = service.path(service.products("OFFL")[0].files[0])
    assert_holds(path, content)
    with netCDF4.Dataset(path) as dataset:
        assert "S5P" not in str(dataset.__dict__)
    assert service.deliver(content + surface(3)).state == "done"
    assert service.deliver(content + surface(3)).state == "duplicate"
    assert [product.mission for product in service.products(type="AUX_MET_TP")] == ["S5A", "S5P"]


def test_pack_names_the_types_and_classes_and_says_what_is_a_hole(service_with):
    service = service_with(OF_ITS_OWN)
    service.deliver(profile(6) + profile(12) + profile(24), mission="S5A")
    assert (spans(service.products("FAST")), spans(service.products("SLOW"))) == (
        [(6, 12), (24, 24)],
        [(6, 12)],
    )
    assert all(
        f.name.startswith(f"S5A_{p.file_class}_AUX_ECMWFT_") for p in service.products(None) for f in p.files
    )


def test_copy_of_nise_is_of_the_mission_and_type_that_its_pack_names(write, out, tmp_path):
    (packs := tmp_path / "packs").mkdir()
    nise = '[types.AUX_SNOW__]\nformat = "nise"\nregridded_as = "AUX_SNOWRG"\n[types.AUX_SNOWRG]\n'
    (packs / "s5a.toml").write_text(LIKE_S5P + nise)
    path, types = write(snow(), "NISE_SSMISF18_20171128.HDFEOS"), load_types(packs)
    (copy,) = convert(path, out, Options(mission="S5A", grid="N32"), types=types).files
    assert copy.name.startswith("S5A_OPER_AUX_SNOWRG_")
    with pytest.raises(InputError, match="gives no type of MIPAS"):
        convert(path, out, Options(mission="MIPAS"), types=types)
