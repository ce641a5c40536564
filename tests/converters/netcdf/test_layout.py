import pickle

import pytest

from auxstage.converters.netcdf.header import NetCdfHeader, VariableHeader
from auxstage.converters.netcdf.layout import DeclaredVariable, Layout


def header(variables, **others):
    entries = {
        path: VariableHeader(kind, tuple(dims), (2,) * len(dims)) for path, (kind, *dims) in variables.items()
    }
    return NetCdfHeader(entries, **others)


def test_braces_expand_as_in_a_shell():
    layout = Layout.parse({"variables": {"m{09..10}/{a,b}": "int()", "n{9..10}{,_err}": "int()"}})
    assert " ".join(layout.variables) == "m09/a m09/b m10/a m10/b n9 n9_err n10 n10_err"


def test_star_stands_for_each_like_group_and_needs_one():
    layout = Layout.parse({"variables": {"*/{a,b}": "int()"}})
    like = {"one/a": ["int"], "one/b": ["int"], "two/a": ["int"], "notes/text": ["char"]}
    assert layout.faults(header(like)) == ["variable two/b is missing. Add it."]
    assert layout.faults(header({"notes/text": ["char"]})) == ["group * is missing. Add it."]


def test_declaration_gives_alternatives_and_survives_pickling():
    layout = pickle.loads(pickle.dumps(Layout.parse({"optional": {"f": "byte | ubyte(y, x|lon, *)"}})))
    assert layout.variables == {
        "f": DeclaredVariable(("byte", "ubyte"), (("y",), ("x", "lon"), ("*",)), True)
    }


@pytest.mark.parametrize(
    ("section", "key", "text"),
    [
        ("variables", "a", "real(x)"),
        ("variables", "a", "float"),
        ("variables", "a", "float(x y)"),
        ("variables", "a", "float(x,)"),
        ("variables", "a", {"b": "float()"}),
        ("variables", "/a", "float()"),
        ("variables", "a{1..", "float()"),
        ("variables", "a{3..1}", "float()"),
        ("variables", "a{b,{c,d}}", "float()"),
        ("optional", "{time,x}", "float()"),
        ("attributes", "units", "m"),
        ("attributes", "tiem:units", "m"),
    ],
)
def test_mistake_in_a_declaration_names_its_key(section, key, text):
    table = {"variables": {"time": "double(time)"}}
    table.setdefault(section, {})[key] = text
    with pytest.raises(ValueError, match=section) as raised:
        Layout.parse(table)
    assert f" {key}: " in str(raised.value)


def test_misspelt_section_is_a_mistake():
    with pytest.raises(ValueError, match="optionals"):
        Layout.parse({"optionals": {}})


def test_alternatives_extras_and_absent_options_are_no_faults():
    layout = Layout.parse(
        {
            "variables": {"f": "byte|ubyte(y, x|lon, *)"},
            "optional": {"g/z": "float(y)"},
            "attributes": {"f:units": "1"},
        }
    )
    assert layout.faults(header({"f": ("ubyte", "y", "lon", "any"), "extra": ("int",)})) == []


def test_every_mismatch_is_told_once():
    layout = Layout.parse(
        {
            "variables": {
                "band_{1..2}/{a,deep/b}": "float(x)",
                "{albedo,albedo_2,moved,other}": "float(y, x)",
            },
            "optional": {"z": "float()"},
            "attributes": {":gas": "CO"},
        }
    )
    found = {
        "band_1/a": ("float", "x"),
        "band_1/deep/b": ("float", "x"),
        "band_1/moved": ("float", "y", "x"),
        "BAND2/a": ("float", "x"),
        "Albedo": ("float", "y", "x"),
        "albedo_2": ("double", "x", "y"),
        "z": ("float", "x"),
    }
    assert layout.faults(header(found, attributes={"gas": "CH4"})) == [
        "group band_2 is missing. The file has BAND2: rename that, if it is the one.",
        "variable albedo is missing. The file has Albedo: rename that, if it is the one.",
        "variable albedo_2 has type double. Store it as float.",
        "variable albedo_2 has dimensions (x, y). Store it on (y, x).",
        "variable moved is missing. The file has band_1/moved: rename that, if it is the one.",
        "variable other is missing. Add it.",
        "variable z has dimensions (x). Store it as a scalar.",
        "attribute :gas is 'CH4', not 'CO'. Check the file's type, or correct the attribute.",
    ]
