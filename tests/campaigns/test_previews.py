"""Each change of a campaign does what its dry run named, or nothing."""

from datetime import timedelta

import pytest

from tests.forecast_files import RUN, profile
from tests.inputs import name_of

pytestmark = pytest.mark.both_backends


def test_start_and_promotion_are_refused_after_a_colleagues_activation(site):
    site.offer("CO:1", activate=True)
    wanted = {"name": "redo", "mode": "RPRO"}
    stale = site.preview("/campaigns", **wanted)
    assert (site.named(stale), site.get("/campaigns")["campaigns"]) == ([("added", site.name("CO:1"))], [])
    site.offer("CO:2", activate=True)
    site.confirm("/campaigns", stale, 412, **wanted)
    preview = site.preview("/campaigns", **wanted)
    site.confirm("/campaigns", preview, 201, **wanted)
    assert site.confirm("/campaigns", preview, 409, **wanted)["field"] == "name"

    site.offer("CO:3")
    site.activate("CO:3", "redo")
    stale = site.preview(path := "/campaigns/redo/promote")
    site.offer("CO:4", activate=True)
    site.confirm(path, stale, 412)
    preview = site.preview(path)
    site.offer("NO2:1", activate=True)
    done = site.confirm(path, preview, 201)
    assert site.named(done) == [("removed", site.name("CO:4")), ("added", site.name("CO:3"))]


def test_advance_names_what_goes_and_comes_within_the_period(site):
    site.service.deliver(profile(3))
    site.start(frozen=True, start=str(RUN), stop=str(RUN + timedelta(days=1)))
    stale = site.preview(path := "/campaigns/redo/advance")
    assert site.named(stale) == []
    site.service.deliver(profile(3, offset=1) + profile(6))
    site.confirm(path, stale, 412)

    def seen():
        return {(it["name"], it["sha256"]) for run in site.select("redo")["products"] for it in run["files"]}

    preview, before = site.preview(path), seen()
    site.service.deliver(profile(3, run=RUN - timedelta(days=300)))
    files = site.confirm(path, preview)["named_files"]["files"]
    expected = [("removed", *it) for it in before - seen()] + [("added", *it) for it in seen() - before]
    assert len(files) == 3
    assert sorted((it["change"], it["name"], it["sha256"]) for it in files) == sorted(expected)


def test_close_names_first_the_files_that_retention_then_deletes(site):
    site.offer("CO:1", activate=True)
    site.service.deliver(profile(15))
    (file,) = site.service.products()[0].files
    site.start(frozen=True)
    stale = site.preview(path := "/campaigns/redo/close")
    site.service.deliver(profile(3, run=RUN + timedelta(hours=12)))
    site.retain(days=3)
    site.confirm(path, stale, 412)
    done = site.confirm(path, site.preview(path))
    assert site.named(done) == [("released", file.name), ("released", site.name("CO:1"))]
    assert "Retention may then delete" in done["warnings"][0]
    assert file.name in [it.name for it in site.retain(days=2).purged.named]


def test_promotion_says_that_it_is_only_scheduled_and_where_another_table_wins(site):
    site.offer("CO:1", activate=True)
    site.start()
    site.offer("CO:3")
    site.activate("CO:3", "redo")
    wanted = {"modes": ["NRTI", "RPRO"], "at": "2018-01-01T12:00"}
    stale = site.preview(path := "/campaigns/redo/promote", **wanted)
    site.offer("CO:2", "NRTI", activate=True)
    site.confirm(path, stale, 412, **wanted)
    preview = site.preview(path, **wanted)
    site.confirm(path, preview, 412, modes=wanted["modes"])
    assert preview["warnings"] == [
        f"In NRTI, processors get {site.name('CO:2', 'NRTI')} in place of {site.name('CO:3')}."
    ]
    done = site.confirm(path, preview, 201, **wanted)
    assert "are scheduled to be promoted to NRTI, RPRO at 2018-01-01" in done["announcement"]
    assert done["warnings"] == preview["warnings"]


def test_correction_of_a_registration_without_a_checksum_moves_the_digest(site):
    site.start(frozen=True)
    name, previews = name_of("L1B_IR_UVN"), []
    for folder in ("first", "second"):
        site.request("POST", "/products", json=[{"name": name, "url": f"file:///{folder}/{name}"}])
        previews.append(site.preview("/campaigns/redo/advance"))
    assert [site.named(it) for it in previews] == [[("added", name)]] * 2
    site.confirm("/campaigns/redo/advance", previews[0], 412)
