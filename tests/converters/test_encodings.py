"""Text is read to the same characters, however it is encoded."""

import pytest

from auxstage.converters import Source, configuration
from auxstage.converters.earth_explorer import header
from auxstage.converters.formats import Format, recognise
from tests.described_files import explorer


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (b"# \xc2\xa7\n", "# §\n"),
        (b"# \x85 \xb5m\n", "# … µm\n"),
        (b"site = '\xc3\xa0'\n# caf\xe9\n", "site = 'à'\n# café\n"),
    ],
    ids=["short UTF-8", "short Windows-1252", "both in one file"],
)
def test_configuration_is_read_as_it_was_typed(tmp_path, content, text):
    (path := tmp_path / "a.cfg").write_bytes(content)
    assert configuration.read_text(Source.of(path)) == text


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["no mark", "mark"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_earth_explorer_file_is_recognised_and_read(tmp_path, encoding, mark):
    (path := tmp_path / "download").write_bytes((mark + explorer(mission="Météo").decode()).encode(encoding))
    assert recognise(path) is Format.EARTH_EXPLORER
    assert header.read(Source.of(path), path.name).description.missions[0] == "Météo"


@pytest.mark.parametrize("encoding", ["utf-32", "utf-32-le", "utf-32-be"])
def test_earth_explorer_file_that_the_parser_cannot_read_is_left_to_opaque_types(tmp_path, encoding):
    (path := tmp_path / "download").write_bytes(explorer().decode().encode(encoding))
    assert recognise(path) is not Format.EARTH_EXPLORER
