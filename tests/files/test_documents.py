import pytest

from peeropt.base.errors import InputError
from peeropt.files.documents import read_json, read_toml


def saved(folder, content):
    (path := folder / "file").write_bytes(content.encode())
    return path


def test_brackets_in_strings_and_comments_are_not_nesting(tmp_path):
    many = "[" * 99
    assert read_json(saved(tmp_path, f'\ufeff{{"a\\"": "{many}"}}\r\n')) == {'a"': many}
    assert read_toml(saved(tmp_path, f"\ufeffa = '{many}' # {many}\r\nb = '''\r\n{many}'''")) == {"a": many, "b": many}


@pytest.mark.parametrize(
    ("reader", "content", "cause"),
    [
        (read_json, " ", "empty"),
        (read_json, '{"a": 1,\n"b": {"a": 2},\n"a": 3}', "line 3: the key 'a' is given twice"),
        (read_json, '{"a": [1,\n2,]}', "line 2.*remove the comma"),
        (read_json, '{\n// why\n"a": 1}', "line 2.*remove the comment"),
        (read_json, "{'a': 1}", "double quotes"),
        (read_json, '{"a": [1', "ends too early"),
        (read_json, "[" * 100_000, "nested more than 32"),
        (read_json, "1" * 5000, "thousands of digits"),
        (read_toml, "a = 1\na = 2", "line 2.*given twice"),
        (read_toml, 'a = 1\nfile = "C:\\Users\\x.csv"', "line 2.*path with /"),
        (read_toml, "a = “b”", "straight quotes"),
        (read_toml, "a = 0,5", "decimal point"),
        (read_toml, "a = True", "lower case"),
        (read_toml, "a = ring", "put text in"),
        (read_toml, "a = " + "[" * 5000, "nested more than 32"),
        (read_toml, "a" + ".a" * 5000 + " = 1", "nested more than 32"),
        (read_toml, "#" * (2**20 + 1), "limit of 1 MiB"),
    ],
    ids=lambda value: str(value)[:24] if isinstance(value, str) else value.__name__,
)
def test_refusals_name_the_place_and_the_cure(tmp_path, reader, content, cause):
    with pytest.raises(InputError, match=cause):
        reader(saved(tmp_path, content))
