import pytest

from auxstage.converters.configuration import read


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("a.1.b=NO2,O3 ,  H2O", "NO2, O3, H2O"),
        ("a.1.b = 1.10  # it's (new", "1.10"),
        ("a.1.b = http://host/page#part", "http://host/page#part"),
        ('a.1.b = "x  # y,z" # note', '"x  # y,z"'),
        ("a.1.b = the Earth's  albedo (µm)", "the Earth's albedo (µm)"),
    ],
)
def test_values_lose_only_comments_and_layout(source, line, value):
    configuration = read(source(line), "key-value")
    assert (configuration.keys, configuration.warnings) == ({"a.1.b": value}, ())


def test_every_fault_is_told_with_its_line(faults):
    lines = {
        "a = 1": None,
        "b 2": "no assignment",
        "= 3": "no valid key",
        "c d = 4": "no valid key",
        'e = "open': "a quote is not closed",
        "f = [1, 2": "a bracket is not closed",
        "g == 1": "a doubled =",
        "[section]": "no assignment",
        "&stray": "no assignment",
    }
    expected = [f"a.cfg: line {n}: {cause}" for n, cause in enumerate(lines.values(), 1) if cause]
    reported = faults("\n".join(lines), "key-value")
    assert [fault[: len(start)] for fault, start in zip(reported, expected, strict=True)] == expected


def test_a_repeated_key_warns_of_both_lines(source):
    configuration = read(source("a = 1\nb = 2\na = 3\n"), "key-value")
    assert configuration.keys == {"a": "3", "b": "2"}
    assert configuration.warnings[0].startswith("a.cfg: line 3: a was already set on line 1")


@pytest.mark.parametrize(
    ("line", "cause"), [("a =", "no value"), ("a = 1 b = 2", "another ="), ('a = "x\xa0y"', "no-break space")]
)
def test_doubtful_values_warn(source, line, cause):
    (warning,) = read(source(line), "key-value").warnings
    assert cause in warning
