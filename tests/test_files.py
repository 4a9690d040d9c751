"""Files read alike however they were saved, and are written whole or not at all."""

import gzip

import pytest

from sser.errors import InputError
from sser.files import check_writable, fingerprint, read_text, replacing, write_text

TEXT = "# 45 nm, 0.1 µm²\nINPUT(a)\nOUTPUT(a)\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_alike_however_it_was_saved(encoding, line_end, pack, tmp_path):
    (tmp_path / "file").write_bytes(pack(TEXT.replace("\n", line_end).encode(encoding)))
    assert read_text(tmp_path / "file") == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xef\xbb\xbf \n", ":1: the file is empty"),
        (b"first line\nsecond\0", ":2: the file is binary"),
        (TEXT.encode("utf-16")[:-1], ": .*cut off"),
        (gzip.compress(TEXT.encode())[:-5], ": .*cut off"),
        (b"a" * ((1 << 20) + 1), ": .*limit of 1 MB"),
        (gzip.compress(b"a" * ((1 << 20) + 1)), ": .*limit of 1 MB"),
    ],
    ids=["empty", "binary", "cut", "cut archive", "large", "large unpacked"],
)
def test_what_is_no_text_is_refused(content, message, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=f"file{message}"):
        read_text(tmp_path / "file", 1 << 20)


def test_a_fingerprint_is_the_sha_256(tmp_path):
    write_text(tmp_path / "file", "abc")  # the example in FIPS 180
    assert fingerprint(tmp_path / "file").sha256.startswith("ba7816bf8f01cfea414140de5dae2223")


def test_an_interrupted_write_leaves_the_old_file_and_no_other(tmp_path):
    write_text(tmp_path / "file", "old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "file") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_is_the_file_that_it_points_to(tmp_path):
    write_text(tmp_path / "file", "old")
    (tmp_path / "link").symlink_to("file")
    with pytest.raises(InputError, match="also an input"):
        check_writable([tmp_path / "link"], [tmp_path / "file"])
    write_text(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "file").read_text() == "new"
