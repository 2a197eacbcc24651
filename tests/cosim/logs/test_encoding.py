import pytest

from cosim import BadInput
from cosim.logs.encoding import decode

TEXT = 'name = "Kühler °C"\nperiod = 0.1\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode_is_read_with_or_without_a_mark(encoding, mark, ending):
    assert decode((mark + TEXT.replace("\n", ending)).encode(encoding)) == TEXT


def test_utf_32_is_not_taken_for_utf_16():
    assert decode(TEXT.encode("utf-32")) == TEXT


def test_a_code_page_is_not_guessed():
    with pytest.raises(BadInput, match="line 2 is not UTF-8"):
        decode(("\n" + TEXT).encode("cp1252"))
    assert decode(TEXT.encode("cp850"), "cp850") == TEXT


@pytest.mark.parametrize("name", ["klingon", "hex", "a\0b"])
def test_an_unknown_encoding_is_refused(name):
    with pytest.raises(BadInput, match="not an encoding"):
        decode(b"a", name)
