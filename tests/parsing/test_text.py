import pytest

from unmix.errors import InputError
from unmix.parsing.text import decode, read_text


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(encoding, newline):
    assert decode(f"Épidote{newline}2.2 µm".encode(encoding)) == "Épidote\n2.2 µm"


@pytest.mark.parametrize(
    ("name", "cause"),
    [("scene.hrd", "Did you mean 'scene.hdr'"), ("", "folder"), ("scene.hdr", "limit")],
)
def test_unusable_files_name_the_cause(tmp_path, name, cause):
    (tmp_path / "scene.hdr").write_text("x" * 11)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, limit=10, what="a header")
