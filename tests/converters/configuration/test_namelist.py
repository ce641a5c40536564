import io

import f90nml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from auxstage.converters.configuration import read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("&G A=1,B=+02 /", {"g.a": "1", "g.b": "2"}),
        ("&g a = 1.d0 .5 75. 1+2 -2E-1 Inf /", {"g.a": "1.0, 0.5, 75.0, 100.0, -0.2, inf"}),
        ("&g a = T .FALSE. t = f /", {"g.a": ".true., .false.", "g.t": ".false."}),
        ("&g z = (1, 2.5d0) /", {"g.z": "(1.0, 2.5)"}),
        ("&g a(2:6:2) = 1 2 3 m( 1, : ) = 4 5 /", {"g.a(2:6:2)": "1, 2, 3", "g.m(1,:)": "4, 5"}),
        ("&g a(3:1:-1) = 1 2 3 b(2) = 1, 2 /", {"g.a(3:1:-1)": "1, 2, 3", "g.b(2)": "1, 2"}),
        ("&g a = 2*7, 2*, 1 s = 2*'x' /", {"g.a": "7, 7, , , 1", "g.s": "'x', 'x'"}),
        ("&g a = 60*0 40*0 /", {"g.a": "100*0"}),
        ("&g a = ,1,,3,, /", {"g.a": ", 1, , 3"}),
        ("&g w(2)%band%T(1) = 1 /", {"g.w(2)%band%t(1)": "1"}),
        ("&g s = '/a/b ! &c = $d' ! it's /\n/", {"g.s": "'/a/b ! &c = $d'"}),
        ("""&g s = 'it''s' "it's" '' /""", {"g.s": "'it''s', 'it''s', ''"}),
        ("&g a = 1, ! one\n\n 2\n 3\n b\n = 4/", {"g.a": "1, 2, 3", "g.b": "4"}),
        ("&g s = 'long/\npath' /", {"g.s": "'long/path'"}),
        ("&g a=1 /\n&h a=2 / &G a=3 /", {"g.a": "1", "h.a": "2", "g[2].a": "3"}),
        ("&g a=1\n&END\n$h a=2 $end\n$i a=3 $\n", {"g.a": "1", "h.a": "2", "i.a": "3"}),
        ("=======\n&g a=1 /\n&end\n!&h a=2 /\n", {"g.a": "1"}),
    ],
)
def test_values_follow_the_fortran_standard(source, text, keys):
    configuration = read(source(text), "namelist")
    assert (configuration.keys, configuration.warnings) == (keys, ())


def test_text_between_groups_is_skipped_with_a_warning(source):
    configuration = read(source("'tis R&D (new\n&g a=1 / that's g\nTitle\n=====\n&h b='x' /"), "namelist")
    assert configuration.keys == {"g.a": "1", "h.b": "'x'"}
    assert [warning.split(": ")[1] for warning in configuration.warnings] == ["line 1", "line 2", "line 3"]


def test_a_later_assignment_overwrites_only_the_elements_it_gives(source):
    configuration = read(source("&g\na = 1, 2, 3\na = , 9\n/"), "namelist")
    assert configuration.keys == {"g.a": "1, 9, 3"}
    assert configuration.warnings[0].startswith("a.cfg: line 3: g.a was already set on line 2")


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("&g a=1 /\n&h\nb = 2\n", 2, "not closed when the file ends"),
        ("&g\na=1\n&h b=2 /\n", 1, "next group starts on line 3"),
        ("&g\na = 'x\nb = '/y'\n/", 2, "quote is not closed"),
        ("&g\na = 'x /\n&h b = 'y' /", 2, "quote is not closed"),
        ("&g\na = 'it's'\n/", 2, "quote is not closed"),
        ("&g\na(1 = 2\n/", 2, "bracket is not closed"),
        ("&g\na = (1.0, 2.0\n/", 2, "bracket is not closed"),
        ("&g\na = 1\nflag 2\n/", 3, "`flag` is no assignment"),
        ("&g\n5\na = 1 /", 2, "a value with no name"),
        ("&g\na = 1.0.0\n/", 2, "`1.0.0` is no"),
        ("&g\na = yes\n/", 2, "`yes` is no"),
        ("&g\na = 0*1\n/", 2, "`0*1` is no"),
        ("&g\na = 1, &\n2 /", 2, "`&` is no"),
        ("&g\na = 1 # one\n/", 2, "# does not start a comment"),
        ("&g\na = /data/lut\nb = 1\n/", 2, "a / in a value"),
        ("&g\na = 1/2\n/", 2, "a / in a value"),
        ("&g a = 1 /\nb = 2\n/", 2, "a key outside any group"),
        ("a = 1\n/\n", 1, "a key outside any group"),
        ("&g a = 1 /\n& h\n/", 2, "a blank between"),
        ("&g a = 1 /\n\xa0&h b = 2 /", 2, "no-break space"),
        ("&g\na(1:2) = 1, 2, 3 /", 2, "3 values for 2 elements"),
        ("&g\na(1,) = 1 /", 2, "malformed subscript"),
        ("&g\na = 999999999*0 /", 2, "more than 500,000"),
    ],
)
def test_a_fault_is_told_once_with_its_line(faults, text, line, cause):
    (fault,) = faults(text, "namelist")
    assert fault.startswith(f"a.cfg: line {line}: ")
    assert cause in fault


def test_reading_goes_on_after_a_fault(faults):
    reported = faults("&g\na = 'x\nb = 2\nc = ?\n/\nd = 1\n&h\n", "namelist")
    assert [fault.split(": ")[1] for fault in reported] == ["line 2", "line 4", "line 6", "line 7"]


def test_f90nml_reads_the_same_values_from_the_keys_as_it_wrote(source):
    kinds = [st.integers(), st.floats(allow_nan=False), st.booleans(), st.text("a '\"!/&=,(", max_size=8)]
    values = st.one_of(*kinds, *(st.lists(kind, min_size=2, max_size=25) for kind in kinds))

    @settings(max_examples=60)
    @given(st.dictionaries(st.sampled_from(["a", "t", "f", "long_name"]), values, min_size=1), st.booleans())
    def check(group, repeat_counts):
        namelist, text = f90nml.Namelist({"g": group}), io.StringIO()
        namelist.repeat_counter = repeat_counts
        namelist.write(text)
        keys = read(source(text.getvalue()), "namelist").keys
        again = "".join(f"{key.removeprefix('g.')} = {value}\n" for key, value in keys.items())
        assert dict(f90nml.reads(f"&g\n{again}/\n")["g"]) == group

    check()
