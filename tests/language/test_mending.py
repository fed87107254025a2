import pytest

import dslprice
from dslprice.language.reader import read
from dslprice.registry.loading import default_registry

LET = "today 2027-01-04; let m = GBM(S=100, r=5%, sigma=20%)\n"

# What is typed, and the line that comes back.
MENDED = [
    ("call S=100 K=100 T=1 r=0.05 sigma=0.2", "call K=100 T=1 on GBM(S=100, r=0.05, sigma=0.2)"),
    ("call(S=100, K=100, T=1, r=5%, vol=20%)", "call K=100 T=1 on GBM(S=100, r=5%, vol=20%)"),
    ("a: put F=9, K=9, r=[1: 1%, 2: 2%], sigma=.2, T=1", "a: put K=9 T=1 on Black76(F=9, r=[1: 1%, 2: 2%], sigma=.2)"),
    ("american put K=100 T=1 using fd", "american put K=100 T=1 on m using fd"),
    ("put K=100 S=90 T=1", "put K=100 S=90 T=1 on m"),
    ("put K=100 GBM(r=0, sigma=.2) T=1", "put K=100 on GBM(r=0, sigma=.2) T=1"),
    ("put K=100 T=1 under m", "put K=100 T=1 on m"),
    ("call K=100 - call K=110 on m T=1", "call K=100 qty=1 on m T=1; call K=110 qty=-1 on m T=1"),
    ("call K=90 + 2*put K=80 on m T=1", "call K=90 qty=1 on m T=1; put K=80 qty=2 on m T=1"),
    ("short put K=90 on m T=1", "put K=90 on m T=1 qty=-1"),
    ("up and out call K=100 H=120 on m T=1", "up-and-out call K=100 H=120 on m T=1"),
    ("Down & In barrier put K=100 B=80 on m T=1", "down-and-in put K=100 B=80 on m T=1"),
    ("double knock out call K=9 lower=8 upper=120 on m T=1", "double-knock-out call K=9 lower=8 upper=120 on m T=1"),
    ("knock-out call K=100 barrier=120 on m T=1", "up-and-out call K=100 barrier=120 on m T=1"),
    ("knock in put K=100 B=80 on m T=1", "down-and-in put K=100 B=80 on m T=1"),
    ("no touch B=120 on m T=1", "no-touch B=120 on m T=1"),
    ("price vanilla call option K=$100 on m T=3 months", "call K=100 on m T=3m"),
    ("call 100 on m T=1yr", "call K=100 on m T=1y"),
    (
        "call K=1.10 on GBM(S=1.08, rd=5%, rf=3%, sigma=8%) T=3m",
        "call K=1.10 on GarmanKohlhagen(S=1.08, rd=5%, rf=3%, sigma=8%) T=3m",
    ),
    ("let oil = GBM(F=70, r=5%, sigma=30%)", "let oil = Black76(F=70, r=5%, sigma=30%)"),
    ("call K=100 on m T=18-Dec-27", "call K=100 on m T=2027-12-18"),
    ("call K=100 on m T=December 18, 2027", "call K=100 on m T=2027-12-18"),
    ("bermudan put K=9 dates=[18JUN27] on m T=18 Dec 2027", "bermudan put K=9 dates=[2027-06-18] on m T=2027-12-18"),
]


def mistakes(text):
    return read(LET + text, "a.opt", default_registry()).diagnostics


@pytest.mark.parametrize(("typed", "meant"), MENDED)
def test_a_familiar_slip_gets_its_line_back_and_that_line_is_right(typed, meant):
    assert [mistake.hint for mistake in mistakes(typed)] == [f"write: {meant}"]
    assert not mistakes(meant)


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("greeks", "write :greeks; with a file or -e, give the flag --greeks"),
        ("call K=100 on m T=1 --greeks", "write :greeks call K=100 on m T=1;"),
        ("call K=100 on m T=1 --tol 1e-4", "write :tol 1e-4;"),
    ],
)
def test_a_flag_in_a_text_names_the_command_and_the_flag(typed, said):
    (mistake,) = mistakes(typed)
    assert said in mistake.hint


def test_a_name_of_the_users_own_is_never_mended():
    (mistake,) = mistakes("contract knock-out(B) { pays B at expiry }; knock-out B=1 on m T=oops")
    assert mistake.message == "unknown name 'oops'"


def test_binary_is_digital_unless_it_is_the_users_own_contract_or_a_label(tmp_path):
    assert dslprice.price(f"{LET}binary call K=100 on m T=1")[0].price == pytest.approx(0.5323248155)
    own = "contract binary(K) { pays K at expiry }; binary K=100 on m T=1"
    assert dslprice.price(LET + own)[0].price == pytest.approx(95.12294245)
    book = tmp_path / "book.csv"
    book.write_text("product,words,S,K,T,r,sigma\nbinary,call,100,100,1,5%,20%\n,binary call,100,100,1,5%,20%\n")
    assert [each.price for each in dslprice.price(book)] == pytest.approx([10.45058357, 0.5323248155])
    book.write_text("words,style,S,K,T,r,sigma\ncall,binary,100,100,1,5%,20%\ncall,european,100,100,1,5%,20%\n")
    assert dslprice.price(book)[0].price == pytest.approx(10.45058357)
