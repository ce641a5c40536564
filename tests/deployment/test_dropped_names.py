"""The packs drop or rename a type, class, mode or mission that has products."""

from contextlib import closing

import pytest

from auxstage.lifecycle import retention
from tests.deployment.edited_site import PACK, EditedSite, edited, file_name
from tests.forecast_files import assert_holds, profile

TABLE = file_name("GAIN", 1)
OTHER_CLASSES = edited("FAST", "QUICK", "SLOW", "LATE")


@pytest.fixture
def site(tmp_path):
    with closing(EditedSite(tmp_path)) as site:
        yield site


@pytest.mark.slow
def test_product_is_listed_taken_out_and_withdrawn_whatever_was_renamed(site):
    for day, renamed in enumerate(("GAIN", "XYZ", "REP", "OPER"), 1):
        name = site.register("GAIN", day)
        site.do("/baselines/activate", products=[name])
        site.edit(edited(renamed, "OTHER"))
        listed = site.ask("/products", mission="XYZ", type="GAIN", file_class="OPER")["products"]
        assert [product["name"] for product in listed] == [name]
        refusal = site.post(f"/products/{name}/withdraw", json={"reason": "bad"})
        assert (refusal.status_code, "auxstage baseline remove" in refusal.text) == (409, True)
        site.do("/baselines/remove", products=[name])
        assert site.do(f"/products/{name}/withdraw")["state"] == "withdrawn"
        site.edit(PACK)
        assert site.names("GAIN") == site.names("GAIN", "REP") == []


@pytest.mark.slow
def test_table_whose_delivery_is_withdrawn_while_its_mode_is_gone_stays_out_when_that_is_back(site):
    site.deliver(b"\0good", TABLE, activate=True)
    bad = site.deliver(b"\0bad", file_name("GAIN", 2), activate=True)
    site.edit(edited("REP", "OTHER"))
    assert len(site.ask("/baselines/active", mission="XYZ")["modes"]["REP"]["ignored"]) == 1
    site.do(f"/deliveries/{bad.id}/withdraw")
    site.edit(PACK)
    assert site.bytes("GAIN", "REP") == [b"\0good"]


@pytest.mark.slow
def test_file_sent_again_becomes_a_product_of_its_renamed_type_unless_it_was_withdrawn(site):
    site.deliver(b"\0good", "orbit_2017332.dat")
    site.deliver(b"\0bad", "orbit_2017333.dat")
    site.do("/products/orbit_2017333.dat/withdraw")
    (effect, _) = site.edit(edited("ORBIT", "TRACK"))
    assert "They do not pass to TRACK, which looks like its new name." in effect["consequences"]
    refusal = site.post("/baselines/pin", json={"products": ["orbit_2017332.dat"], "reason": "a test"})
    assert (refusal.status_code, "no pack of XYZ declares" in refusal.text) == (422, True)
    states = [site.deliver(b"\0good", "orbit_2017332.dat").state for _ in range(2)]
    assert (states, site.bytes("TRACK")) == (["done", "duplicate"], [b"\0good"])
    assert site.deliver(b"\0bad", "orbit_2017333.dat").state == "duplicate"


@pytest.mark.slow
@pytest.mark.parametrize("pack", [OTHER_CLASSES, edited("XYZ", "ABC")], ids=["classes", "mission"])
def test_step_withdrawn_while_its_run_cannot_be_made_anew_does_not_come_back_with_the_pack(site, pack):
    good = profile(3) + profile(6)
    site.deliver(good, "steps", mission="XYZ")
    bad = site.deliver(profile(6, offset=1), "correction", mission="XYZ")
    site.edit(pack)
    site.do(f"/deliveries/{bad.id}/withdraw")
    site.edit(PACK)
    assert site.names("TEMP") == []
    # As every start does.
    site.service.pipeline.release_held_steps()
    (offline,) = site.service.products("SLOW")
    assert_holds(site.service.path(offline.files[0]), good)


@pytest.mark.slow
def test_displaced_offline_file_keeps_its_bytes_when_its_class_is_renamed(site):
    site.deliver(profile(3) + profile(6), "steps", mission="XYZ")
    (offline,) = site.service.products("SLOW")
    site.deliver(profile(3, levels=(136,)), "a late level", mission="XYZ")
    assert site.service.products("SLOW") == []
    site.edit(OTHER_CLASSES)
    site.wait(days=20)
    retention.apply(site.deployment, "tester")
    assert site.service.path(offline.files[0]).exists()
