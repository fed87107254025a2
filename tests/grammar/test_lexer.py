from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pygments.lexers import get_lexer_for_filename
from pygments.token import Comment, Error, Keyword, Literal, Name, Number, Operator

from dslprice_grammar.lexer import ContractLexer

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.opt"))


def kinds(text):
    return {value: kind for _, kind, value in ContractLexer().get_tokens_unprocessed(text)}


def test_the_parts_of_a_trade_are_known_by_their_place():
    found = kinds("hedge: brand-new put K=90..120 step 5 dates=4\n ON Mine(r=5%) T=2028-01-04 using closed-form # c")
    assert found["hedge"] == Name.Label
    assert found["brand-new"] == found["put"] == Name.Function
    assert found["K"] == found["dates"] == Name.Attribute
    assert found["Mine"] == found["closed-form"] == Name.Class
    assert found["ON"] == found["using"] == Keyword
    assert found["90"] == found["5%"] == Number
    assert (found[".."], found["2028-01-04"], found["# c"]) == (Operator, Literal.Date, Comment.Single)


def test_models_and_indices_inside_assets_are_known():
    found = kinds("basket call K=mean(x) on Assets(a, Mine(S=1), rho[1,2]=.5)")
    assert (found["mean"], found["Mine"], found["rho[1,2]"]) == (Name.Builtin, Name.Class, Name.Attribute)


def test_clauses_have_keywords_of_their_own():
    found = kinds("contract mine(E) {\n may stop for call(S) anytime\n}\nshout put")
    assert found["may"] == found["anytime"] == Keyword
    assert (found["call"], found["shout"]) == (Name.Builtin, Name.Function)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_no_example_has_a_part_that_the_lexer_does_not_know(path):
    assert [value for value, kind in kinds(path.read_text(encoding="utf-8")).items() if kind == Error] == []


@settings(derandomize=True, database=None)
@given(st.lists(st.sampled_from([*"(){}[];:\n #\"'=-?$1a", "on ", "using ", "contract ", "let "])).map("".join))
def test_highlighting_ends_and_loses_no_character(text):
    assert "".join(value for _, _, value in ContractLexer().get_tokens_unprocessed(text)) == text


def test_pygments_finds_the_lexer_by_the_files_suffix():
    assert isinstance(get_lexer_for_filename("trades.opt"), ContractLexer)


def test_the_entries_of_a_list_of_models_are_models():
    found = kinds("call K=1 on [flat, Mine(a=[b, 2])] T=c")
    assert (found["flat"], found["Mine"], found["b"], found["c"]) == (Name.Class, Name.Class, Name, Name)
