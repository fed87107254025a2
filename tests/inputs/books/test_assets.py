"""Several assets in books, in `--set` and in arrays."""

import numpy as np
import pytest

import dslprice
from dslprice.inputs.histories import Histories
from dslprice.inputs.reading import read_input
from dslprice.language.reader import read
from dslprice.language.semantics.scope import Scope
from dslprice.registry.loading import default_registry

TWO = "Assets(GBM(S=100, r=4%, sigma=20%), GBM(S=50, r=4%, sigma=30%), rho=.5)"
TEXT = f"worst-of put K=1 initial=(100, 50) on {TWO} T=1"


def contracts(tmp_path, book, prelude="", values=None):
    (tmp_path / "book.csv").write_text(book)
    registry, scope = default_registry(), Scope(read_history=Histories())
    read(prelude, "<market>", registry, scope)
    parsed = read_input(str(tmp_path / "book.csv"), registry, scope, values=values)
    assert not parsed.diagnostics
    return [str(trade) for trade in parsed.trades]


@pytest.mark.parametrize(
    ("book", "values"),
    [
        ('words,model,S,K,T,r,vol,rho,initial\nworst-of put,Assets,"(100, 50)",1,1,4%,"(20%, 30%)",.5,"(100, 50)"', {}),
        (
            "type;model;S[1];S[2];K;T;r;sigma;rho;initial\nworst-of put;Assets;100;50;1;1;4%;(0,2, 0,3);0,5;(100, 50)",
            {},
        ),
        ("words,model,K,T,sigma[2]\nworst-of put,m,1,1,30%", {"initial": "(100, 50)", "rho": 0.5}),
    ],
)
def test_a_row_gives_the_trade_that_the_language_does(tmp_path, book, values):
    prelude = "let m = Assets(GBM(S=100, r=4%, sigma=20%), GBM(S=50, r=4%, sigma=1%), rho=((1, 0), (0, 1)))"
    assert contracts(tmp_path, book, prelude, values=values) == [str(trade) for trade in dslprice.parse(TEXT)]


def test_a_books_own_labels_and_columns_keep_their_meaning(tmp_path):
    book = "product,cp,S,K,T,r,sigma,initial\ncall spread,C,100,100,1,4%,20%,JD\nbasket,P,100,100,1,4%,20%,AB"
    assert [text.partition(" on ")[0] for text in contracts(tmp_path, book)] == ["call E=100", "put E=100"]


def test_initial_is_read_on_one_asset_too(tmp_path):
    (text,) = contracts(tmp_path, "words,S,K,T,r,sigma,initial\nworst-of put,100,1,1,4%,20%,80")
    assert text.startswith("worst-of put E=1 initial=80 on GBM")


def test_a_row_names_a_history_for_each_asset(tmp_path):
    for name, spot in ("a", 100), ("b", 50):
        (tmp_path / f"{name}.csv").write_text(f"date,close\n2027-01-01,{spot}\n")
    book = 'words,model,K,T,issued,history\nspread call,m,0,1,2027-01-01,"(a.csv, b.csv)"'
    (text,) = contracts(tmp_path, book, f"today 2027-01-04; let m = {TWO}")
    assert "history=([2027-01-01: 100], [2027-01-01: 50])" in text


@pytest.mark.parametrize("model", [TWO.replace("S=50", "S=x"), "Assets(GBM(S=x, r=4%, sigma=30%), rho=0)"])
def test_arrays_reach_inside_the_assets(model):
    text = f"let m = {model}; worst-of put K=60 on m T=1"
    singles = [dslprice.price(f"let x = {x}; {text}")[0].price for x in (50, 60)]
    assert dslprice.price_arrays(text, {"x": np.array([50.0, 60.0])}).price.tolist() == singles
