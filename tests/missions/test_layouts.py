"""The Sentinel-5P layouts against the CDL listings of the specification."""

import re
import tomllib
from importlib import resources

import pytest

from auxstage.converters.netcdf.layout import DeclaredVariable, Layout

FOLDER = resources.files("auxstage.missions") / "s5p"
TYPES = sorted(file.name.removesuffix(".toml") for file in FOLDER.iterdir() if file.name.endswith(".toml"))

STATEMENT = re.compile(
    r"^ *(u?(?:byte|short|int|int64)|char|float|double|string|\w+_type) ([\w:\\]+)(?:\(([^()]*)\))? *;"
    r"|^ *group: (\w+) \{"
    # The scan loses and invents closing braces, but keeps the comment after each true one.
    r"|^[ }]*// ?group (\w+) *$",
    re.MULTILINE,
)

# Where a layout departs from its listing. Each is still accepted as listed.
DEPARTURES = {
    # Written when ECMWF delivers them. The text has rsn and z, and the listing does not.
    "AUX_MET_2D": {
        name: DeclaredVariable(("float",), (("time",), ("rgrid",)), is_optional=True)
        for name in ("fal", "asn", "hcc", "rsn")
    }
    | {"z": DeclaredVariable(("float",), (("rgrid",),), is_optional=True)},
    # A coefficient at the interfaces, listed on the layers.
    "AUX_CTMFCT": {"hybi": DeclaredVariable(("float",), (("levi", "lev"),))},
    # londim is read as lonlim in one variable and in two lists of dimensions.
    "REF_DEM___": {
        "DEM_RADIUS_03000/londim": DeclaredVariable(("uint",), (("londim",),), is_optional=True),
        "DEM_RADIUS_03000/lonlim": DeclaredVariable(("uint",), (("lonlim",),), is_optional=True),
        "ECMWF_DEM_N640/londim": DeclaredVariable(("uint",), (("londim", "lonlim"),)),
    },
}


def layout(name):
    return Layout.parse(tomllib.loads((FOLDER / f"{name}.toml").read_text()))


def without_underscores(name):
    """The scan miscounts them."""
    return name.replace("_", "")


@pytest.fixture(scope="module")
def sections(shared):
    """The text of each section of appendix B that has a listing, by its type without underscores."""
    text = (shared / "reference" / "s5p-l2-iodd.txt").read_text()
    appendix = text[text.index("\nB.2.3 Data fields") : text.index("\nC Detailed descriptions")]
    return {
        without_underscores(heading[1]): section
        for section in re.split(r"\n(?=B\.\d[\d.]* )", appendix)
        if (heading := re.search(r"^netcdf S5P_[A-Z]{4}_(\w+?)_\d{7,8}T", section, re.MULTILINE))
    }


def listed(section):
    variables, groups = {}, []
    for kind, name, dimensions, opened, closed in STATEMENT.findall(section):
        if opened:
            groups.append(opened)
        elif closed:
            assert groups.pop() == closed
        elif not name.startswith("det_"):  # Those are the members of a compound type.
            variables["/".join([*groups, name.replace("\\", "")])] = DeclaredVariable(
                ("compound" if kind.endswith("_type") else kind,),
                tuple((dimension,) for dimension in re.findall(r"\w+", dimensions)),
            )
    assert not groups
    return variables


def test_every_listing_has_a_layout_under_its_true_name(shared, sections):
    assert sorted(map(without_underscores, TYPES)) == sorted(sections)
    assert set(TYPES) <= set((shared / "data" / "selection" / "s5p-types.txt").read_text().split())


@pytest.mark.parametrize("name", TYPES)
def test_layout_has_the_variables_of_its_listing_and_no_others(sections, name):
    section = sections[without_underscores(name)]
    expected = listed(section)
    if name == "LUT_CH4CIR":
        expected = {f"*/{path.partition('/')[2]}": variable for path, variable in expected.items()}
    assert layout(name).variables == expected | DEPARTURES.get(name, {})


@pytest.mark.parametrize("name", TYPES)
def test_layout_names_its_section(sections, name):
    number = sections[without_underscores(name)].split()[0]
    assert f"appendix {number}:" in (FOLDER / f"{name}.toml").read_text().splitlines()[0]


@pytest.mark.parametrize("name", ["AUX_CTM_CO", "AUX_CTMCH4"])
def test_tm5_gases_are_told_apart_by_their_listed_standard_name(sections, name):
    listed_name = re.search(r'mix:standard_name = "(\w+)"', sections[without_underscores(name)])[1]
    assert layout(name).attributes == {"mix:standard_name": listed_name}
