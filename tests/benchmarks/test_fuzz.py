"""A seeded slice of the fuzzer in benchmarks/fuzz."""

from collections import Counter

import pytest
from click.testing import CliRunner

import dslprice
from benchmarks.fuzz import corpus, trials
from dslprice.cli.command import command


@pytest.fixture
def folder(tmp_path):
    trials.prepare(tmp_path)
    return tmp_path


def test_what_is_mutated_is_valid(folder):
    for name, texts in (("case.opt", corpus.TEXTS), ("case.csv", corpus.BOOKS)):
        for text in texts:
            (folder / name).write_text(text, encoding="utf-8")
            arguments = [str(folder / "shared.opt"), str(folder / name), "--check", "--today", "2027-01-04"]
            done = CliRunner().invoke(command, arguments)
            assert done.exit_code == 0, done.stderr


@pytest.mark.parametrize("area", ["texts", "values", "books"])
def test_mutated_inputs_get_an_answer_and_never_a_traceback(folder, area):
    stages = Counter()
    for seed in range(100):
        name, data = trials.case(area, seed)
        (folder / name).write_bytes(data)
        stages.update(trials.attempt(folder / name, seed, engines="closed-form"))
    assert stages["checked"] == 100 and stages["explained"] > 2


def test_a_traceback_is_noticed(folder, monkeypatch):
    monkeypatch.setattr("dslprice.cli.run.read_input", lambda *_, **__: 1 / 0)
    with pytest.raises(trials.Fault, match="ZeroDivisionError"):
        list(trials.attempt(folder / "notes.opt", 0))


def test_monte_carlos_greeks_survive_an_expiry_whose_square_underflows():
    text = "call K=90 on Heston(S=100, r=2%, v0=.04, kappa=1.5, theta=.04, xi=.3, rho=-.6) T=1e-300"
    (found,) = dslprice.price(text, "mc(paths=64, steps=4)", greeks=True)
    assert found.price == pytest.approx(10) and not found.failed
