import codecs
import os

import pytest

from peeropt.base import text
from peeropt.base.errors import InputError
from peeropt.base.text import read_text

CLEAN = "name,size\nMüller 北,12\n"


def saved(folder, content, name="file"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_recognised(tmp_path, codec, mark, line_end):
    assert read_text(saved(tmp_path, (mark + CLEAN.replace("\n", line_end)).encode(codec))) == CLEAN


@pytest.mark.parametrize("content", ["5", "a\ta", "ÅÄÖ,ÅÄÖ\n", "bus;area\n" + "1;é\n2;ÅÄÖ\n3;القاهرة\n" * 300], ids=len)
@pytest.mark.parametrize("codec", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"])
def test_a_text_need_not_look_like_prose(tmp_path, codec, content):
    assert read_text(saved(tmp_path, content.encode(codec))) == content


def test_a_table_may_have_cells_in_two_encodings(tmp_path):
    content = "# “CAFÉ”\n".encode("cp1252") + "# 発電機\n".encode("shift_jis") + "北,".encode() + b"S\xfcd"
    lines = read_text(saved(tmp_path, content), lenient=True).split("\n")
    assert (lines[0], lines[2]) == ("# “CAFÉ”", "北,Süd")


def test_a_code_page_is_never_guessed(tmp_path):
    path = saved(tmp_path, "name\nМосква".encode("cp1251"))
    with pytest.raises(InputError, match="line 2: the text is not UTF-8"):
        read_text(path)
    assert read_text(path, "cp1251") == "name\nМосква"
    with pytest.raises(InputError, match="'klingon' is not a known encoding"):
        read_text(path, "klingon")


def test_a_mark_outranks_the_option(tmp_path):
    assert read_text(saved(tmp_path, codecs.BOM_UTF8 + CLEAN.encode()), "cp1252") == CLEAN


def test_what_is_not_a_text_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    saved(tmp_path, "", "case118.m")
    with saved(tmp_path, "", "huge").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    saved(tmp_path, b"\x1f\x8b\x08", "packed")
    saved(tmp_path, bytes(range(128)), "binary")
    causes = {
        "pipe": "a pipe",
        "": "a folder",
        "case181.m": "no such file; did you mean 'case118.m'",
        "huge": "limit of 256 MiB",
        "packed": "gzip",
        "binary": "not a text file",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause) as refusal:
            read_text(tmp_path / name)
        assert str(refusal.value).startswith(f"{tmp_path / name}: ")
