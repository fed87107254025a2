import codecs
import io
import random
import sys

import pytest

import dslprice
from dslprice.language import limits

TEXT = '# Zürich\n"café": put K=100 on GBM(S=100,\u00a0r=\u20130.5%, sigma=20%) T=1\n'
CLEAN = dslprice.parse('"café": put K=100 on GBM(S=100, r=-0.005, sigma=0.2) T=1')


def load(tmp_path, data):
    (tmp_path / "trades.opt").write_bytes(data)
    return dslprice.load(tmp_path / "trades.opt")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_contract_file_reads_alike_however_it_is_saved(tmp_path, encoding, line_end):
    trades = load(tmp_path, TEXT.replace("\n", line_end).encode(encoding))
    assert trades == CLEAN
    assert bool(trades.notes) == (encoding == "cp1252")


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_one_stray_byte_does_not_garble_the_rest_of_a_utf8_file(tmp_path, mark):
    trades = load(tmp_path, mark + TEXT.encode() + b"# d\xe9j\n")
    assert trades == CLEAN
    assert "not UTF-8 (line 3)" in trades.notes[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (random.Random(1).randbytes(5000), "binary"),
        (b"\x00\x01\x02", "binary"),
        (b"%PDF-1.7", "a PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Office file"),
        (b"PK\x03\x04", "zip archive"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
    ids=range(6),
)
def test_what_is_not_text_is_named_in_one_message(tmp_path, data, cause):
    with pytest.raises(dslprice.InputError, match=cause) as caught:
        load(tmp_path, data)
    assert len(caught.value.diagnostics) == 1


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(dslprice.InputError, match=r"absent\.opt: error: there is no such file"):
        dslprice.load(tmp_path / "absent.opt")
    with pytest.raises(dslprice.InputError, match="a folder"):
        dslprice.load(tmp_path)


def test_a_file_or_a_pipe_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2_000_000)
    with pytest.raises(dslprice.InputError, match="limit of 2 MB"):
        load(tmp_path, b" " * 2_000_001)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b" " * 2_000_001)))
    with pytest.raises(dslprice.InputError, match=r"<stdin>.*limit of 2 MB"):
        dslprice.load("-")


@pytest.mark.parametrize(
    "text", [TEXT, "# words, S, K, T\n" + TEXT, "name;words;S;K;T;r;sigma\ncafé;put;100;100;1;-0,5%;0,2\n"]
)
def test_standard_input_may_be_a_contract_file_or_a_book(monkeypatch, text):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    assert dslprice.load("-") == CLEAN
