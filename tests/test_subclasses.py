"""A subclass that was written against release 0.1.0 keeps working."""

import inspect
import json
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from unittest.mock import patch

import pytest

from auxstage.catalog.database import Catalog
from auxstage.deprecated import FORWARDED
from auxstage.selection.policies import Ranking
from auxstage.selection.rules import Rule
from auxstage.storage.disk import DiskStore
from auxstage.storage.store import Store
from tests.test_python_surface import FIXTURES, ROOT, run

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


class Fixed(DiskStore):
    def free_space(self):
        return 100


def test_override_under_the_old_name_is_called_and_warns_at_its_class(tmp_path):
    with pytest.warns(DeprecationWarning, match="Store.check_room, which Full overrides") as caught:

        class Full(DiskStore):
            def check_room(self):
                raise OSError("over quota")

    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(OSError, match="over quota"):
        Full(tmp_path).check()
    DiskStore(tmp_path).check()


@pytest.mark.parametrize("name", ["room", "free_space"])
def test_each_override_runs_once_whichever_names_they_use(tmp_path, name):
    class Old(Fixed):
        def room(self):
            return super().room() + 1

    class New(Old):
        def free_space(self):
            return super().free_space() * 2

    class Mixin:
        def room(self):
            return super().room() + 30

    class Mixed(Mixin, New):
        pass

    class Explicit(Mixed):
        def room(self):
            return Mixed.room(self) * 10

    found = [getattr(cls(tmp_path), name)() for cls in (Fixed, Old, New, Mixed, Explicit)]
    assert found == [100, 101, 202, 232, 2320]


def test_two_parents_that_override_both_run(tmp_path):
    class Left(Fixed):
        def room(self):
            return super().room() * 2

    class Right(Fixed):
        def room(self):
            return super().room() + 1

    class Both(Left, Right):
        pass

    assert Both(tmp_path).free_space() == 202


def test_class_with_both_names_keeps_both(tmp_path):
    class ForBothReleases(Fixed):
        def room(self):
            return super().room() + 1

        def free_space(self):
            return self.room()

    assert ForBothReleases(tmp_path).free_space() == ForBothReleases(tmp_path).room() == 101


def test_old_name_implements_an_abstract_method_and_can_be_one(tmp_path):
    others = dict.fromkeys(Store.__abstractmethods__ - {"free_space"}, lambda self: None)
    assert type("Own", (Store,), others | {"room": lambda self: 7})("here", tmp_path).free_space() == 7
    assert type("Lacking", (Store,), others).__abstractmethods__ == {"free_space"}

    class Abstract(DiskStore, ABC):
        @abstractmethod
        def room(self): ...

    assert Abstract.__abstractmethods__ == {"free_space"}


def test_catalog_with_the_abstract_methods_of_0_1_0_is_complete():
    names = ["jobs_url", "_reading", "_writing", "_writing_aside"]
    assert not inspect.isabstract(type("Own", (Catalog,), dict.fromkeys(names, lambda self: None)))


def test_attribute_can_be_overridden_by_a_property_or_given_a_default(tmp_path):
    class Shouting(DiskStore):
        place = property(lambda self: self._place.upper(), lambda self, to: setattr(self, "_place", to))

    class WithDefault(DiskStore):
        place = "nowhere"

    assert Shouting(tmp_path).location == str(tmp_path).upper()
    assert (WithDefault.place, WithDefault(tmp_path).place) == ("nowhere", str(tmp_path))


def test_instance_can_be_patched_under_the_old_name(tmp_path):
    store = Fixed(tmp_path)
    with patch.object(store, "room", return_value=5):
        assert store.free_space() == 5
    assert store.free_space() == 100


@pytest.mark.parametrize("slots", [False, True])
def test_dataclass_declares_and_takes_fields_under_their_old_names(slots):
    @dataclass(frozen=True, slots=slots)
    class Noted(Rule):
        note: str = ""

    @dataclass(frozen=True, slots=slots)
    class Late(Ranking):
        loser: str = "is late"

    assert Noted(steps=(1,), note="mine") == Noted(alternatives=(1,), note="mine")
    assert [Late(min, max).loser_reason, Late(min, max, loser="is old").loser_reason] == ["is late", "is old"]


def test_overrides_of_0_1_0_are_called_by_a_deployment(tmp_path):
    program = f"""
from pathlib import Path
from auxstage.catalog.sqlite import SqliteCatalog
from auxstage.ingest.deployment import Deployment
from auxstage.products import stored_files
from auxstage.settings import Settings
from auxstage.storage.disk import DiskStore

class Counting(Deployment):
    def claim(self, recipes):
        print("claim", *recipes)
        return super().claim(recipes)

class Watched(SqliteCatalog):
    def read(self, hurried=False):
        print("read", hurried)
        return super().read(hurried=hurried)

class Spooling(DiskStore):
    def spool(self):
        print("spool")
        return super().spool()

data = Path({str(tmp_path)!r})
for kind in (Counting, Deployment):
    deployment = kind.open(Settings(data=data))
    print(stored_files.store_by_recipe(deployment, []))

deployment.catalog.__class__ = Watched
with deployment.catalog.read(nonblocking=True) as tx:
    print(tx.nonblocking)

store = Spooling(data)
# A file that has left the memory has a descriptor for a name.
for file in (store.spool(2), store.spool(in_memory=2), store.spool()):
    file.write(b"abc")
    print(file.name is not None)
"""
    expected = "claim {} {} read True True spool spool spool True True False"
    assert run(program, warnings="ignore").stdout.split() == expected.split()


@pytest.mark.slow
def test_every_renamed_member_can_be_overridden_and_every_added_parameter_is_listed():
    program = f"""
import inspect, json
from importlib import import_module
from auxstage.deprecated import ADDED_PARAMETERS, FORWARDED

def find(path):
    module, _, name = path.partition(":")
    return getattr(import_module("auxstage." + module), name)

for row, new in FORWARDED.items():
    if "." in row.partition(":")[2] and "(" not in row and ":" not in new:
        path, _, old = row.rpartition(".")
        override = lambda self: None
        member = vars(type(find(path))("Own", (find(path),), {{old: override, "__module__": "own"}}))[new]
        assert inspect.unwrap(member) is override, row

added, seen = {{}}, set()
for module, names in sorted(json.load(open({str(FIXTURES / "python-0.1.0.json")!r})).items()):
    for name, before in names.items():
        row = f"{{module.removeprefix('auxstage.')}}:{{name}}"
        path, _, old = row.rpartition(".")
        if "." not in name or before is None or ":" in (new := FORWARDED.get(row, old)):
            continue
        # The row is that of the class that first has the method.
        first, *others = [vars(base)[new] for base in find(path).__mro__[::-1] if new in vars(base)]
        if others or new not in vars(find(path)) or not inspect.isfunction(first):
            continue
        # These run after the override has returned, and auxstage makes their instances itself.
        if inspect.isgeneratorfunction(first) or inspect.iscoroutinefunction(first):
            continue
        if first in seen or any(text.startswith("**") for text in before):
            continue
        count = len([text for text in before if text != "*"])
        if more := list(inspect.signature(first).parameters)[count + 1 :]:
            added[row + "()"] = more
            seen.add(first)
print(json.dumps([added, ADDED_PARAMETERS]))
"""
    added, listed = json.loads(run(program, warnings="ignore").stdout)
    # Only the program itself calls the methods of its `Client`.
    assert {row: names for row, names in added.items() if ":Client." not in row} == listed


def test_functions_that_were_methods_are_called_through_their_module():
    # A name that another module has imported would not lead to an override.
    members = [new for old, new in FORWARDED.items() if "." in old.partition(":")[2]]
    modules = {new.partition(":")[0] for new in members if ":" in new}
    assert modules
    pattern = re.compile(rf"from auxstage\.({'|'.join(modules)}) import")
    assert [path for path in (ROOT / "app").rglob("*.py") if pattern.search(path.read_text())] == []
