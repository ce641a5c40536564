import gzip
from datetime import timedelta
from itertools import permutations

import pytest

from auxstage.catalog.deliveries import Arrival
from tests.forecast_files import RUN, profile, read
from tests.inputs import DAY, archive, configuration, model_output, name_of, snow, soft_calibration

pytestmark = pytest.mark.both_backends

CALIBRATION, NISE = name_of("AUX_O3PPWL"), "NISE_SSMISF18_20171128.HDFEOS"


def contents(service, file_class="OPER", **wanted):
    return [service.path(f).read_bytes() for p in service.products(file_class, **wanted) for f in p.files]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_correction_wins_and_a_repeat_never_undoes_it_in_any_order_of_work(service, order):
    first, correction = soft_calibration(1), soft_calibration(2)
    ids = [service.receive(content, CALIBRATION) for content in (first, correction, first)]
    states = [service.process(ids[number]).state for number in order]
    assert sorted(states) == ["done", "done", "duplicate"]
    assert contents(service) == [correction]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("copy.nc", bytes),
        (name_of("AUX_O3PPWL", "20300101T000000"), bytes),
        (CALIBRATION + ".gz", gzip.compress),
    ],
)
def test_known_file_changes_nothing_however_it_comes_again(service, name, pack):
    first = soft_calibration(1)
    service.deliver(first, CALIBRATION)
    service.deliver(soft_calibration(2), CALIBRATION)
    corrected = service.products("OPER")
    assert service.deliver(pack(first), name).state == "duplicate"
    assert service.products("OPER") == corrected


def test_same_bytes_for_another_class_are_another_product(service):
    for file_class in ("NRTI", "OFFL"):
        assert (
            service.deliver(configuration(), "my.cfg", type="CFG_NO2___", file_class=file_class).state
            == "done"
        )
    assert service.deliver(configuration(), "my.cfg").state == "duplicate"
    assert [product.file_class for product in service.products(None)] == ["NRTI", "OFFL"]


def test_regridded_copy_follows_its_original(open_service):
    service = open_service(regrid="AUX_NISE=O16")
    first = snow(seed=1)
    service.deliver(first, NISE)
    stale = contents(service, type="AUX_NISERG")
    service.deliver(snow(seed=2), NISE)
    corrected = contents(service, type="AUX_NISERG")
    service.deliver(gzip.compress(first), NISE + ".gz")
    assert contents(service, type="AUX_NISERG") == corrected != stale
    assert read(corrected[0])["extent"].shape == (1, 1600)


def test_tm5_is_regridded_only_on_request(open_service):
    service = open_service(regrid="AUX_CTMFCT=O8:no2+ps")
    service.deliver(archive([model_output("AUX_CTMFCT", DAY + timedelta(days=n)) for n in range(2)]))
    service.deliver(*reversed(model_output("AUX_CTMANA")))
    found = {product.type: product for product in service.products("OPER")}
    assert {type_: len(p.files) for type_, p in found.items()} == {
        "AUX_CTMFCT": 2,
        "AUX_FCT_RG": 2,
        "AUX_CTMANA": 1,
    }
    assert {"no2", "ps", "so2"} & set(read(service.path(found["AUX_FCT_RG"].files[0]))) == {"no2", "ps"}


def test_forecast_leaves_other_products_of_its_class_and_time_alone(service):
    service.deliver(configuration(), name_of("CFG_NO2___", f"{RUN:%Y%m%dT%H%M%S}", "NRTI"))
    service.deliver(profile())
    assert [product.type for product in service.products()] == ["AUX_MET_TP", "CFG_NO2___"]


def test_wrong_checksum_rejects_even_known_bytes(service):
    content = soft_calibration()
    service.deliver(content, CALIBRATION)
    delivery = service.deliver(content, CALIBRATION, sha256="0" * 64)
    assert (delivery.state, "SHA-256" in delivery.reason) == ("rejected", True)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_correction_of_a_day_counts_in_every_product_that_holds_it(service, order):
    days = [model_output("AUX_CTMFCT", DAY + timedelta(days=n), DAY) for n in range(3)]
    name, correction = model_output("AUX_CTMFCT", DAY, DAY, seed=1)
    ids = [
        service.receive(archive(days)),
        service.receive(correction, name),
        service.receive(archive(days[:2])),
    ]
    for number in order:
        service.process(ids[number])
    held = [
        [service.path(file).read_bytes() for file in product.files] for product in service.products("OPER")
    ]
    assert held == [[correction, *(content for _, content in days[1:count])] for count in (1, 2, 3)]


def test_file_that_gives_no_time_is_as_new_as_its_arrival(service):
    delivery = service.deliver(soft_calibration(), "new.nc")
    assert service.products("OPER")[0].generated_at == delivery.received_at.replace(microsecond=0)


def test_file_that_cannot_be_regridded_is_published_with_a_warning(open_service):
    service = open_service(regrid="AUX_CTMCH4=O8")
    delivery = service.deliver(*reversed(model_output("AUX_CTMCH4", lon=range(0, 50, 10))))
    assert "is published, but not on O8" in delivery.warnings[0]
    assert [product.type for product in service.products("OPER")] == ["AUX_CTMCH4"]


def test_file_with_a_second_name_is_copied(service, write):
    original = write(soft_calibration())
    original.with_name("linked").hardlink_to(original)
    service.pipeline.receive(Arrival("1", CALIBRATION, "inbox", "inbox"), original.with_name("linked"))
    original.write_bytes(b"overwritten in place")
    assert service.process("1").state == "done"


def test_two_tables_under_plain_names_in_one_second_are_both_candidates(open_service, clock):
    service = open_service(clock=clock)
    tables = [configuration(value) for value in (1, 2)]
    ids = [service.receive(table, "my.cfg", type="CFG_NO2___") for table in tables]
    assert [service.process(each).state for each in ids] == ["done", "done"]
    assert contents(service) == tables
    first, second = service.products("OPER")
    assert (first.name != second.name, first.is_candidate, second.is_candidate) == (True, True, True)
    assert service.deliver(tables[1], "my.cfg", type="CFG_NO2___").state == "duplicate"


@pytest.mark.slow_after_first
@pytest.mark.parametrize("is_forecast", [True, False])
def test_data_from_an_impossible_future_is_warned_of(service, is_forecast):
    future = RUN.replace(year=2117)
    content, name = (
        (profile(run=future), "forecast") if is_forecast else (snow(future), NISE.replace("20", "21"))
    )
    delivery = service.deliver(content, name)
    assert "is from the future: it is valid from 2117-11-28" in delivery.warnings[-1]
    assert delivery.id in delivery.warnings[-1]
