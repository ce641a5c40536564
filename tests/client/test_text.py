import pytest

from auxstage.client import UsageError
from auxstage.client.granule_list import read_granules
from auxstage.client.text import read_text

TIMES = "2019-09-16T03:06:00Z;2019-09-16T04:47:30Z"
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def declared(encoding, words):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n<!-- {words} -->\n<a><b/><c/></a>\n'


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        TIMES,
        f"é;;\n{TIMES}",
        f"# 5 € für Köln\n{TIMES}",
        f'"start";"stop";"©®™ ½"\n{TIMES};µm ±2°\n;;;;;;',
        f"{TIMES};\n" * 300 + f"{TIMES};œuvre",
        '{\n  "mission": "S5P",\n  "reason": "São Tomé"\n}',
        "<Ipf_Job_Order>\n  <Ipf_Conf>Köln</Ipf_Conf>\n</Ipf_Job_Order>",
    ],
    ids=["bare", "title", "comment", "symbols", "late accent", "json", "xml"],
)
@pytest.mark.parametrize("end", ["", "\n"], ids=["unended", "ended"])
def test_text_is_read_back_as_it_was_saved(write, text, end, encoding):
    assert read_text(write((text + end).encode(encoding))) == text + end


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("ISO-8859-15", "5 €"), ("ISO-8859-2", "Łódź"), ("KOI8-R", "Москва"), ("Shift_JIS", "東京")],
)
def test_xml_is_read_in_the_encoding_that_it_declares(write, encoding, words):
    text = declared(encoding, words)
    assert read_text(write(text.encode(encoding))) == text


@pytest.mark.parametrize(
    ("declaration", "encoding"),
    [
        ("UTF-8", "cp1252"),
        ("UTF-8", "utf-16"),
        ("UTF-16", "utf-8"),
        ("US-ASCII", "utf-8"),
        ("ISO-8859-1", "utf-8-sig"),
        ("ANSI", "cp1252"),
    ],
)
def test_declaration_that_cannot_be_true_is_overruled(write, declaration, encoding):
    text = declared(declaration, "5 € für Köln")
    assert read_text(write(text.encode(encoding))) == text


def test_declaration_that_can_be_true_is_believed_as_an_xml_parser_would(write):
    assert "KÃ¶ln" in read_text(write(declared("ISO-8859-1", "Köln").encode()))


@pytest.mark.parametrize("content", [b"", b"\0" * 101, b"PK\x03\x04\x14\0\0\0\x08\0" + bytes(range(256))])
def test_file_that_is_not_text_is_a_usage_error(write, content):
    with pytest.raises(UsageError, match="lists no granule"):
        read_granules(write(content))


@pytest.mark.parametrize(
    "start", ['<?xml version="1.0"?>\n<!-- vim: set fileencoding=latin1 -->\n', "# charset=windows-1250\n"]
)
def test_comment_that_names_an_encoding_is_only_a_comment(write, start):
    assert read_text(write(f"{start}/home/müller\n".encode())) == f"{start}/home/müller\n"
