import pytest

from auxstage.converters.configuration import read

HEAD = "SECTION A\nsubsection b\n"


def test_repeats_are_numbered_and_none_is_lost(source):
    text = """
SECTION O2-O2 (a pair)
subsection band ( once a band )
row  1.0  2.0
row  1.0  2.0
exclude       (may be empty)
subsection band
row  3.0  4.0
SECTION O2-O2
subsection band
table 5 data/slit.txt
"""
    configuration = read(source(text), "disamar")
    assert not configuration.warnings
    assert configuration.keys == {
        "O2-O2/band/row": "1.0 2.0",
        "O2-O2/band/row[2]": "1.0 2.0",
        "O2-O2/band/exclude": "",
        "O2-O2/band[2]/row": "3.0 4.0",
        "O2-O2[2]/band/table": "5 data/slit.txt",
    }


@pytest.mark.parametrize(
    "line", ["k 1 2 (# of f(g(x)) = y)", "k 1 2(it's) (more)", "k 1 (first) 2 (second)", "k 1 2 # a (note"]
)
def test_comments_are_no_part_of_a_value(source, line):
    configuration = read(source(f"{HEAD}(a whole line)\n{line}\n"), "disamar")
    assert (configuration.keys, configuration.warnings) == ({"A/b/k": "1 2"}, ())


@pytest.mark.parametrize(
    ("line", "value", "cause"),
    [
        ("k 0 ( 1 = on", "0", "bracket"),
        ("k 0 ( a) off b) on )", "0", "bracket"),
        ("k (in nm)", "", "no value"),
        ("k 0,5", "0,5", "decimal comma"),
    ],
)
def test_doubtful_lines_warn(source, line, value, cause):
    configuration = read(source(f"{HEAD}{line}\n"), "disamar")
    assert configuration.keys == {"A/b/k": value}
    assert configuration.warnings[0].startswith("a.cfg: line 3: ")
    assert cause in configuration.warnings[0]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (f"k 1\n{HEAD}", 1, "a key outside any section"),
        (f"subsection b\n{HEAD}k 1\n", 1, "a subsection outside any section"),
        ("SECTION\nsubsection b\nk 1\n", 1, "a heading needs one name"),
        (f"{HEAD}k = 1\n", 3, "no key with its values"),
        (f"{HEAD}1.0 2.0\n", 3, "no key with its values"),
        (f"{HEAD}this comment lost its sign\n", 3, "no key with its values"),
        (f"{HEAD}k 1 nm)\n", 3, "a bracket is closed but not opened"),
        (f"{HEAD}k (1\n", 3, "a bracket is not closed"),
        (f"{HEAD}k 1 (cut sh", 3, "a bracket is not closed"),
        (f"{HEAD}k 'a.dat\n", 3, "a quote is not closed"),
    ],
)
def test_a_fault_is_told_once_with_its_line(faults, text, line, cause):
    (fault,) = faults(text, "disamar")
    assert fault.startswith(f"a.cfg: line {line}: {cause}")
