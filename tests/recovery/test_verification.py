import hashlib
import uuid
from datetime import timedelta
from functools import cache

import pytest

from auxstage.client import local
from auxstage.recovery.journal import keeping_journal
from auxstage.recovery.verification import verify
from tests.recovery.history import bulletin

pytestmark = pytest.mark.both_backends


def key_of(content, name):
    sha256 = hashlib.sha256(content).hexdigest()
    return f"files/{sha256[:2]}/{sha256}_{name}"


def problems(report):
    return {(it["problem"], it["key"], it["outcome"]) for it in report["findings"]}


def test_missing_corrupt_and_orphan_files_are_found_and_mended(place, tmp_path):
    ground, store = place.ground(), place.site.store
    texts = {day: f"bulletin {day}\n".encode() for day in (1, 2, 3, 4)}
    raw = {day: f"deliveries/{ground.deliver(text, bulletin(day)).id}" for day, text in texts.items()}
    gone, flipped, short, twinned = (key_of(text, bulletin(day)) for day, text in texts.items())
    assert place.json("verify")["ok"]
    place.run("backup", tmp_path / "backups")

    store.delete(gone, twinned, raw[1], raw[2], raw[3])
    store.write(flipped, [b"bulletin 9\n"])
    store.write(short, [b"bull"])
    store.write("files/stray", [b"?"])
    by_size = {("missing", gone, None), ("missing", twinned, None), ("corrupt", short, None)}
    by_size.add(("orphan", "files/stray", None))
    assert problems(place.json("verify", "--quick", code=1)) == by_size
    assert problems(place.json("verify", code=1)) == {*by_size, ("corrupt", flipped, None)}
    said = place.run("verify", code=1)
    assert f"in {bulletin(1)} (id " in said
    assert "--repair --from PATH" in said

    (tmp_path / "copies").mkdir()
    (tmp_path / "copies" / bulletin(1)).write_bytes(b"bulletin 7\n")
    (tmp_path / "copies" / "any name").write_bytes(texts[2])
    partly = problems(place.json("verify", "--repair", "--from", tmp_path / "copies", code=1))
    assert {key for _, key, outcome in partly if outcome} == {flipped, twinned}
    place.run("verify", "--from", tmp_path / "backups", "--remove-orphans", "--older-than", "0")
    assert [store.read(key) for key in (gone, flipped, short, twinned)] == list(texts.values())
    assert place.json("verify")["findings"] == []


def test_what_may_be_in_flight_is_neither_reported_nor_removed(place):
    ground, store = place.ground(), place.site.store
    strays = [f"deliveries/{uuid.uuid4()}", key_of(b"new", "name"), f"uploads/{uuid.uuid4()}"]
    waiting = ground.receive(b"text\n", bulletin(1))
    for key in strays:
        store.write(key, [b"new"])
    with local.lock_data_folder(place.data) as announce:
        announce("http://127.0.0.1:1")
        report = place.json("verify", "--remove-orphans")
        assert (report["findings"], report["recent"]) == ([], strays)
        # However long it takes, the delivery at work may yet record the file.
        report = place.json("verify", "--remove-orphans", "--older-than", "0")
        assert problems(report) == {("orphan", key, "removed") for key in (strays[0], strays[2])}
        assert ground.process(waiting).state == "done"
        report = place.json("verify", "--remove-orphans", "--older-than", "0")
        assert problems(report) == {("orphan", strays[1], "removed")}
    assert [key for key in strays if store.find(key)] == []


def test_young_orphan_is_reported_but_kept(place):
    place.ground()
    place.site.store.write("files/stray", [b"?"])
    assert "too young to remove" in place.run("verify", "--remove-orphans", code=1)
    assert place.keys("files") == ["files/stray"]


def test_retention_in_the_midst_of_it_raises_no_alarm(place, expiring):
    expire = cache(expiring[1])
    result = verify(place.site, quick=False, safe_age=timedelta(0), progress=lambda *_: expire())
    assert result.files > len(place.keys("files") + place.keys("deliveries"))
    assert (result.findings, result.recent) == ([], [])


def test_damaged_journal_is_found_and_written_anew(place):
    ground, store = place.ground(), place.site.store
    with keeping_journal(ground.catalog, store):
        ground.deliver(b"text\n", bulletin(1))
    first, second, *_ = pages = place.keys("journal/pages")
    store.delete(first)
    store.write(second, [store.read(second)[:-3]])
    assert problems(place.json("verify", code=1)) == {("missing", first, None), ("corrupt", second, None)}
    place.run("verify", "--repair")
    assert place.keys("journal/pages") == pages
    assert place.json("verify")["findings"] == []


def test_wrong_settings_remove_nothing_and_make_no_catalog(place, new_place):
    place.ground().deliver(b"text\n", bulletin(1))
    assert "holds no catalog" in new_place("typo").run("verify", code=1)
    assert not new_place("typo").data.exists()
    place.site.store.write("identity", [b"another"])
    assert "is not the store of" in place.run("verify", "--remove-orphans", "--older-than", "0", code=1)
    assert len(place.keys("files")) == 1
