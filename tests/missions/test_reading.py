import codecs
import subprocess
import sys

import pytest

from auxstage.missions.reading import PackError, read_toml
from auxstage.missions.task_tables import read_task_table

TABLE = (
    "<Ipf_Task_Table><Processor_Name>Météo</Processor_Name><Version>1</Version>"
    "<Task><Name>µ</Name></Task></Ipf_Task_Table>"
)


@pytest.mark.parametrize(
    "title", ["a", "Météo µm", "气象", "§°¤±¶" * 400], ids=["ascii", "latin", "cjk", "signs"]
)
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_valid_text_is_read_as_written_however_odd_it_looks(tmp_path, mark, encoding, title):
    path = tmp_path / "pack.toml"
    path.write_bytes(mark + f'# coding: latin-1\r\ntitle = "{title}"\r\n'.encode(encoding))
    assert read_toml(path) == {"title": title}


def test_an_empty_file_is_an_empty_table(tmp_path):
    (path := tmp_path / "pack.toml").touch()
    assert read_toml(path) == {}


def test_a_code_page_is_not_guessed_and_the_error_names_the_line(tmp_path):
    (path := tmp_path / "pack.toml").write_bytes('a = 1\nb = 2\ntitle = "Météo"\n'.encode("cp1252"))
    with pytest.raises(PackError, match="line 3 is not UTF-8"):
        read_toml(path)


@pytest.mark.parametrize(
    ("declared", "saved"), [("UTF-8", "utf-8"), ("ISO-8859-1", "latin-1"), ("UTF-8", "utf-16")]
)
def test_a_task_table_is_read_by_its_byte_order_mark_or_else_its_declaration(tmp_path, declared, saved):
    path = tmp_path / "table.xml"
    path.write_bytes(f"\r\n<?xml version='1.0' encoding='{declared}'?>{TABLE}".encode(saved))
    table = read_task_table(path)
    assert (table.processor_name, table.tasks[0].name) == ("Météo", "µ")


def test_our_own_packs_load_without_the_detection_of_encodings():
    code = (
        "import sys; from auxstage.missions.packs import load_missions;"
        "print(load_missions(processors=False).named(None).name, 'charset_normalizer' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["S5P", "False"]
