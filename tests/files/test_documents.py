import json
import math
import os
import stat
import struct
import zlib

import pytest

from polyquery.files import documents
from polyquery.files.documents import read_document, write_document
from polyquery.files.fields import checksum
from polyquery.files.replacing import write_atomically

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "thing.json"


def test_a_document_comes_back_whole_with_a_line_for_each_row(path):
    body = {"rows": [[0.1, 5e-324], [-0.0, 1e308]], "none": {}, "text": ['é"\n\ud800', None], "empty": []}
    write_document(path, {"format": "kind", "version": 2} | body)
    assert read_document(path, {"kind": 2}) == {"format": "kind", "version": 2, **body}
    assert "\n  [0.1, 5e-324],\n" in path.read_text("ascii")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_an_editor_may_change_the_encoding(path, encoding):
    path.write_text('{"format": "kind", "version": 1, "name": "é"}\r\n', encoding)
    assert read_document(path, {"kind": 1})["name"] == "é"


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b" \n", "is empty"),
        (b'{"format": "kind", "vers', "is truncated"),
        ('{"format": "kind", "vers'.encode("utf-16"), "is truncated"),
        (b"\x80\x04\x95pickle", "is not a kind file"),
        (b"[" * 100_000, "is not a kind file"),
        (b'{"format": ["kind"]}', "is not a kind file"),
        (b'{"format": "kind", "version": true}', "is damaged"),
        (b'{"format": "kind", "version": 2}', "has version 2, newer"),
    ],
    ids=range(8),
)
def test_other_files_are_refused_by_name(path, content, problem):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"thing.json' {problem}"):
        read_document(path, {"kind": 1})


def test_what_could_not_be_read_again_is_not_written(path, monkeypatch):
    with pytest.raises(ValueError, match="JSON"):
        write_document(path, {"format": "kind", "version": 1} | {"x": [math.nan]})
    monkeypatch.setattr(documents, "MAX_BYTES", 50)
    with pytest.raises(ValueError, match="above the limit"):
        write_document(path, {"format": "kind", "version": 1} | {"x": [1.5] * 20})
    assert not path.exists()


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch, fault):
    def fail(_):
        raise fault

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        write_atomically(path, b"new")
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


def test_an_error_names_the_users_path(tmp_path):
    for target in (tmp_path / "absent" / "a.json", tmp_path):
        with pytest.raises(OSError) as caught:
            write_atomically(target, b"")
        assert caught.value.filename == str(target)


@posix_only
def test_a_link_stays_a_link_and_the_file_keeps_its_mode(path):
    path.write_bytes(b"old")
    path.chmod(0o600)
    (link := path.with_name("link")).symlink_to(path)
    write_atomically(link, b"new")
    assert link.is_symlink() and path.read_bytes() == b"new" and stat.S_IMODE(path.stat().st_mode) == 0o600


@posix_only
def test_a_pipe_is_written_to_and_not_replaced(path):
    os.mkfifo(path)
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(path, b"new")
        assert reader.read() == b"new" and path.is_fifo()


def test_the_checksum_is_as_documented_however_the_json_is_spelled():
    expected = zlib.crc32(struct.pack("<3d", 1, 0, 1) + "é".encode())
    for text in ('{"a": [1.0, -0.0, true], "b": "é", "c": null}', '{"c":null,"b":"\\u00e9","a":[1,0,true]}'):
        assert checksum(json.loads(text)) == expected
