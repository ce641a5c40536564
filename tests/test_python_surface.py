"""A program that was written against an earlier release keeps working."""

import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from auxstage.converters.version import VERSION
from auxstage.deprecated import FORWARDED
from tests.fixtures.python_surface import DECLARED, declared_surface, python_breaks, signature_breaks

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests/fixtures"
ALL_OF_0_1_0 = json.loads((FIXTURES / "python-0.1.0.json").read_text())
DECLARED_BY_RELEASE = {path.parent.name: path for path in FIXTURES.glob("*/python.json")}


def run(program, warnings="always"):
    """In a process of its own, since importing an old module changes the present ones."""
    command = [sys.executable, "-W", f"{warnings}::DeprecationWarning", "-c", program]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=300)
    assert result.returncode == 0, result.stderr
    return result


@pytest.mark.parametrize("release", DECLARED_BY_RELEASE)
def test_declared_names_keep_their_parameters(release):
    assert python_breaks(json.loads(DECLARED_BY_RELEASE[release].read_text())) == []


def test_this_release_has_recorded_its_whole_surface():
    recorded = json.loads(DECLARED_BY_RELEASE[VERSION].read_text())
    assert recorded == declared_surface(), "Run `python -m tests.fixtures python`."


@pytest.mark.parametrize("module", DECLARED)
def test_manual_lists_the_declared_names(module):
    (row,) = re.findall(rf"^\| `{module}` \|(.*)", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", row)) == sorted(import_module(module).__all__)


@pytest.mark.parametrize("package", ["client", "converters", "converters.isolation", "converters.admission"])
def test_what_0_1_0_offered_to_callers_needs_no_forwarding(package):
    # The suite makes a DeprecationWarning of ours an error.
    assert python_breaks({f"auxstage.{package}": ALL_OF_0_1_0[f"auxstage.{package}"]}) == []


def test_every_public_name_of_0_1_0_still_works():
    program = f"""
import json
from tests.fixtures.python_surface import python_breaks
print(json.dumps(python_breaks(json.load(open({str(FIXTURES / "python-0.1.0.json")!r})))))
"""
    # That function only passed its keywords on to the one that it is forwarded to, which names them all.
    harmless = ["auxstage.converters.nise:write_synthetic has lost **any"]
    assert json.loads(run(program, warnings="ignore").stdout) == harmless


def test_table_forwards_only_what_0_1_0_had():
    def existed(old):
        module, _, name = old.partition(":")
        names = ALL_OF_0_1_0.get(f"auxstage.{module}")
        name, _, parameter = name.removesuffix(")").partition("(")
        if parameter:
            return parameter in [text.partition("=")[0] for text in names[name.removesuffix(".__init__")]]
        return names is not None and (not name or name in names)

    # The record has no private names, but a subclass had to implement this one.
    assert [old for old in FORWARDED if not existed(old)] == ["catalog.database:Catalog._writing_aside"]


OLD_USES = {
    "a module": (
        "import auxstage.ingest.activation as old; from auxstage.baselines import activation as new",
        "auxstage.ingest.activation is deprecated. Use auxstage.baselines.activation.",
    ),
    "a module from its package": (
        "from auxstage.selection import errors as old; from auxstage import errors as new",
        "auxstage.selection.errors is deprecated. Use auxstage.errors.",
    ),
    "a module of a package that was split": (
        "from auxstage.exchange import odata as old; from auxstage.auxip import odata as new",
        "auxstage.exchange is deprecated. Use auxstage.auxip and auxstage.pull.",
    ),
    "a name": (
        "from auxstage.selection.windows import counted as old, to_micros as new",
        "auxstage.selection.windows.counted is deprecated. Use auxstage.selection.windows.to_micros.",
    ),
    "a name by a star import": (
        "from auxstage.selection.windows import *; old, new = FAR, OPEN_END",
        "auxstage.selection.windows.FAR is deprecated. Use auxstage.selection.windows.OPEN_END.",
    ),
    "a name that went to another module": (
        "from auxstage.ingest.retry import find as old"
        "; from auxstage.catalog.deliveries import require as new",
        "auxstage.ingest.retry.find is deprecated. Use auxstage.catalog.deliveries.require.",
    ),
    "a pickle": (
        r"import pickle; old = pickle.loads(b'cauxstage.selection.rules\nStep\n.')"
        "; from auxstage.selection.rules import Alternative as new",
        "auxstage.selection.rules.Step is deprecated. Use auxstage.selection.rules.Alternative.",
    ),
    "a field": (
        "from auxstage.selection.rules import Rule; new = (1,); old = Rule(alternatives=new).steps",
        "auxstage.selection.rules.Rule.steps is deprecated. Use alternatives.",
    ),
    "a field as a keyword": (
        "from auxstage.selection.rules import Rule; new = (1,); old = Rule(steps=new).alternatives",
        "auxstage.selection.rules.Rule.steps is deprecated. Use alternatives.",
    ),
    "a keyword in a module that moved": (
        "from auxstage.forecasts.run_plan import PlannedProduct; import auxstage.ingest.run_plan; new = 'run'"
        "; old = PlannedProduct(lane=new, files=[]).segment",
        "auxstage.ingest.run_plan.PlannedProduct.lane is deprecated. Use segment.",
    ),
}


@pytest.mark.parametrize("use", OLD_USES)
def test_old_name_gives_the_new_thing_and_warns_at_the_callers_line(use):
    program, message = OLD_USES[use]
    assert f"<string>:1: DeprecationWarning: {message}" in run(f"{program}; assert old is new").stderr


def test_old_module_can_be_imported_by_several_threads_at_once():
    program = """
import sys, time
from concurrent.futures import ThreadPoolExecutor

def load(number):
    # The others come in while the first is importing.
    while number and "auxstage.ingest.deployment" not in sys.modules:
        time.sleep(0.001)
    from auxstage.ingest.deployment import Deployment
    return Deployment

with ThreadPoolExecutor(3) as pool:
    print(*set(pool.map(load, range(3))))
"""
    assert run(program).stdout == "<class 'auxstage.deployment.deployment.Deployment'>\n"


def test_program_of_0_1_0_runs_on_the_internals(tmp_path):
    program = f"""
from pathlib import Path
from auxstage.converters.admission import check
from auxstage.converters.admission.terms import Claims, Terms
from auxstage.ingest.deployment import Deployment
from auxstage.settings import Settings

data = Path({str(tmp_path)!r})
(data / "my.cfg").write_text("a = 1\\n")
deployment = Deployment.open(Settings(data=data))
terms = Terms(types=deployment.types, claims=Claims(type="CFG_NO2___"))
(bundle,) = check(data / "my.cfg", data, terms).bundles
(file,) = deployment.keep_whole(bundle.files, {{}})
with deployment.catalog.read(hurried=True) as tx:
    stock = deployment.memory.processors_stock(tx, deployment.missions.named("S5P"), "NRTI")
    print(file.size, tx.hurried, stock.held)
"""
    assert run(program).stdout == "6 True {}\n"


@pytest.mark.parametrize(
    ("new", "complaints"),
    [
        (["a", "b=1", "*", "c=None"], []),
        (["a", "b=1", "d=2", "*", "c=None", "e=3"], []),
        (["a=0", "b=1", "c=None"], []),
        (["b=1", "a=0", "*", "c=None"], ["takes (b, a) in place of (a, b)"]),
        (["a", "*", "b=1", "c=None"], ["takes (a) in place of (a, b)"]),
        (["a", "b=1"], ["has lost c"]),
        (["a", "b=2", "*", "c=None"], ["has another default for b"]),
        (["a", "b", "*", "c=None"], ["has another default for b"]),
        (["a", "b=1", "*", "c=None", "d"], ["now requires d"]),
    ],
)
def test_each_breaking_change_to_a_signature_is_noticed(new, complaints):
    assert signature_breaks(["a", "b=1", "*", "c=None"], new) == complaints


def test_missing_module_name_or_member_is_noticed():
    recorded = {
        "auxstage.none": {},
        "auxstage.client": {"Lost": None, "Client.lost": [], "Staged.files": None},
    }
    assert python_breaks(recorded) == [
        "auxstage.none is gone",
        "auxstage.client:Lost is gone",
        "auxstage.client:Client.lost is gone",
    ]
