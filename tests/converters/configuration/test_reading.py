"""What holds for every syntax."""

import gzip
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from auxstage.converters import InputError
from auxstage.converters.configuration import SYNTAXES, read, read_text, recognises

SAMPLES = {
    "key-value": "# note\n\nfit.window = 405.0, 465.0\nfit.gas = NO2\n",
    "namelist": "! note\n&fit\nwindow = 405.0, 465.0\ngas = 'NO2'\n/\n",
    "disamar": "# note\nSECTION FIT\nwindow 405.0 465.0 (note)\nsubsection main\ngas NO2\n",
}
KEYS = {
    "key-value": {"fit.window": "405.0, 465.0", "fit.gas": "NO2"},
    "namelist": {"fit.window": "405.0, 465.0", "fit.gas": "'NO2'"},
    "disamar": {"FIT/window": "405.0 465.0", "FIT/main/gas": "NO2"},
}
CALLED = {"key-value": "a key-value list", "namelist": "a Fortran namelist", "disamar": "a DISAMAR file"}
SAVED = {
    "clean": lambda b: b,
    "CRLF": lambda b: b.replace(b"\n", b"\r\n"),
    "CR": lambda b: b.replace(b"\n", b"\r"),
    "CRLF twice": lambda b: b.replace(b"\n", b"\r\r\n"),
    "BOM": lambda b: b"\xef\xbb\xbf" + b,
    "tabs": lambda b: b.replace(b" ", b"\t"),
    "trailing blanks": lambda b: b.replace(b"\n", b" \t\n"),
    "indented": lambda b: b.replace(b"\n", b"\n  "),
    "no final newline": lambda b: b.rstrip(),
    "Ctrl-Z": lambda b: b + b"\x1a",
    "Latin-1": lambda b: b.replace(b"note", b"\xb5m \x85 x\xa0\x81 \x0c y"),
    "UTF-8": lambda b: b.replace(b"note", "\u201cµm\u201d \u2028 x \x85 y".encode()),
}
every_syntax = pytest.mark.parametrize("syntax", SYNTAXES)


@every_syntax
@pytest.mark.parametrize("how", SAVED)
def test_keys_and_line_numbers_do_not_depend_on_the_editor(source, faults, syntax, how):
    content = SAVED[how](SAMPLES[syntax].encode())
    assert recognises(content)
    configuration = read(source(content), syntax)
    assert (configuration.keys, configuration.warnings) == (KEYS[syntax], ())
    lines = SAMPLES[syntax].split("\n")
    lines.insert(3, "???")
    (fault,) = faults(SAVED[how]("\n".join(lines).encode()), syntax)
    assert re.fullmatch(r"a\.cfg: line 4: .+: `\?\?\?`\. [A-Z].+\.", fault)


@every_syntax
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize(
    ("plain", "typed", "name"),
    [
        (" 465", "\xa0465", "no-break space"),
        ("405.0", "\u201c405.0\u201d", "left double quotation mark"),
        ("405.0", "\u2013405.0", "en dash"),
    ],
)
def test_look_alike_characters_are_named(faults, syntax, encoding, plain, typed, name):
    (fault,) = faults(SAMPLES[syntax].replace(plain, typed).encode(encoding), syntax)
    assert re.search(rf"line 3: U\+\w+ \({name}\)", fault)


@pytest.mark.parametrize(("actual", "declared"), [(a, d) for a in SYNTAXES for d in SYNTAXES if a != d])
def test_another_syntax_is_one_fault_that_names_it(faults, actual, declared):
    (fault,) = faults(SAMPLES[actual], declared)
    assert f"looks like {CALLED[actual]}, not {CALLED[declared]}" in fault


@every_syntax
def test_merge_conflict_markers_are_the_only_faults_of_a_conflict(faults, syntax):
    lines = SAMPLES[syntax].split("\n")
    lines[2:3] = ["<<<<<<< HEAD", lines[2], "=======", lines[2], ">>>>>>> wider"]
    reported = [fault.split(": ")[1:3] for fault in faults("\n".join(lines), syntax)]
    assert reported == [[f"line {n}", "a merge conflict's marker"] for n in (3, 5, 7)]


@pytest.mark.parametrize(
    ("syntax", "text"), [("key-value", "# a\n"), ("namelist", "&g\n/\n"), ("disamar", "SECTION A\n")]
)
def test_a_file_without_keys_is_refused(faults, syntax, text):
    assert "sets no key" in faults(text, syntax)[0]


@pytest.mark.parametrize(
    ("content", "cause", "is_text"),
    [
        (b"", "empty", False),
        (b"\xef\xbb\xbf \r\n\t\n", "blank", True),
        (gzip.compress(b"a = 1\n"), "binary", False),
        (b"a = 1\nb = 2\n" + bytes(500), "line 3: binary", False),
        (b"\n<!DOCTYPE html>\n<p>404", "HTML", False),
        (b"<?xml version='1.0'?>\n<!-- x -->\n<html lang='en'>", "HTML", False),
        (b"<?xml version='1.0'?>\n<Error><Code>NoSuchKey</Code></Error>", "error message", False),
        (b"Warning: no database\n<html><body>500</body></html>", "HTML", True),
        (b"404 Not Found\n", "error message", True),
        ("fit.gas = NO2\n".encode("utf-16"), "UTF-16.*Save it as", True),
        ("fit.gas = NO2\n".encode("utf-16-be"), "UTF-16.*Save it as", True),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_usable_text_is_refused_with_its_cause(source, content, cause, is_text):
    assert recognises(content) == is_text
    with pytest.raises(InputError, match=cause):
        read_text(source(content))


def test_xml_is_text_but_no_configuration(source, faults):
    xml = "<?xml version='1.0'?>\n<header a='1'/>\n"
    assert read_text(source(xml)) == xml
    assert not recognises(xml.encode())
    (fault,) = faults(xml, "key-value")
    assert "looks like XML" in fault


def test_a_head_may_end_inside_a_character():
    assert recognises("# 5 €".encode()[:-1])


def test_limits_are_stated(source, faults):
    large = source("a = 1\n")
    with large.path.open("r+b") as file:
        file.truncate((16 << 20) + 1)
    with pytest.raises(InputError, match="limit of 16 MiB"):
        read_text(large)
    assert read(source("\n" * 99_999 + "a = 1\n"), "key-value").keys == {"a": "1"}
    assert "line 2: longer than 100,000" in faults("a = 1\nb = " + "1" * 99_997, "key-value")[0]
    assert "more than 100,000 lines" in faults("\n" * 100_000 + "a = 1\n", "key-value")[0]


@every_syntax
def test_any_edit_gives_keys_or_one_line_faults(source, syntax):
    @settings(max_examples=150)
    @given(st.integers(0, 60), st.integers(0, 5), st.text("&$/!#'\"()=,*%:.a12 \n\x0c\xa0", max_size=6))
    def check(at, cut, typed):
        text = SAMPLES[syntax][:at] + typed + SAMPLES[syntax][at + cut :]
        try:
            reported = read(source(text), syntax).warnings
        except InputError as error:
            reported = error.faults
        assert all(re.fullmatch(r"a\.cfg: line \d+: .+\.", line) and line.isprintable() for line in reported)

    check()
