import pytest

import dslprice
from dslprice.language import limits

BOND = "contract bond(amount) { pays amount at expiry }\n"
MARKET = "let flat = GBM(S=100, r=0, sigma=20%)\n"


def write(folder, **files):
    for name, text in files.items():
        path = folder / f"{name.replace('__', '/')}.opt"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    return folder / "main.opt"


def test_an_included_file_is_found_relative_to_the_file_that_includes_it(tmp_path):
    main = 'include "desk/notes.opt"\nbond amount=7 on flat T=1'
    (valuation,) = dslprice.price(
        write(tmp_path, main=main, desk__notes=f'include "market.opt"\n{BOND}', desk__market=MARKET)
    )
    assert valuation.price == pytest.approx(7)


def test_the_trades_of_an_included_file_are_left_out_with_a_note(tmp_path):
    report = dslprice.price(
        write(tmp_path, main='include "a.opt"\ncall K=1 on flat T=1', a=f"{MARKET}put K=1 on flat T=1")
    )
    assert [valuation.trade.words for valuation in report] == [("call",)]
    assert any("a.opt are not priced" in note for note in report.notes)


def test_a_mistake_in_an_included_file_is_placed_there_and_loses_nothing_else(tmp_path):
    main = 'include "a.opt"\nbond amount=7 on flat T=1'
    report = dslprice.price(write(tmp_path, main=main, a=f"{MARKET}let x = 1 +\n{BOND}"))
    assert [(error.place.file, error.place.line) for error in report.errors] == [(str(tmp_path / "a.opt"), 2)]
    assert report[0].price == pytest.approx(7)


def test_a_missing_file_is_an_error_and_the_library_does_not_stand_in_for_it(tmp_path):
    main = f'{MARKET}include "mine.opt"\nstraddle K=100 on flat T=1\ncall K=100 on flat T=1'
    report = dslprice.price(write(tmp_path, main=main))
    missing, hidden = report.errors
    assert (missing.place.line, missing.place.column) == (2, 9)
    assert "there is no such file" in missing.message
    assert "mine.opt may define it" in hidden.message
    assert len(report) == 1


def test_a_circle_of_includes_is_named(tmp_path):
    with pytest.raises(dslprice.InputError, match=r"main.opt includes \S+a.opt includes \S+main.opt"):
        dslprice.load(write(tmp_path, main='include "a.opt"', a='include "main.opt"'))


def test_includes_that_double_at_each_level_stop_at_the_limit(tmp_path):
    files = {f"f{k}": f'include "f{k + 1}.opt"\n' * 2 for k in range(40)}
    with pytest.raises(dslprice.InputError, match=f"limit of {limits.INCLUDED_FILES} included files"):
        dslprice.load(write(tmp_path, main='include "f0.opt"', f40=MARKET, **files))


def test_include_is_still_a_name():
    text = f"{MARKET}let include = 3\ncontract include(x) {{ pays x at expiry }}\n"
    text += "include: include x=include on flat T=1"
    assert dslprice.price(text)[0].price == pytest.approx(3)
