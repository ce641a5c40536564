import codecs

import pytest

from auxstage.errors import QueryError
from auxstage.pull.sources import Secret


@pytest.mark.parametrize("secret", ["x", "ab", "#$%&*+<=>?@^|~!;", "pä$$wörd €1", "+/v8 coding: latin-1"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_secret_is_the_same_in_utf_8_and_utf_16(tmp_path, secret, mark, encoding):
    (file := tmp_path / "secret").write_bytes(mark + f"{secret}\r\n".encode(encoding))
    assert Secret(file=file).read() == secret


@pytest.mark.parametrize(
    "content", [b"", b" \n", b"one\ntwo", "pässwort".encode("cp1252"), "password".encode("utf-16-le")]
)
def test_secret_that_is_empty_or_would_need_a_guess_is_refused(tmp_path, content):
    (file := tmp_path / "secret").write_bytes(content)
    with pytest.raises(QueryError, match="holds no secret"):
        Secret(file=file).read()
