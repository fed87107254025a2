"""The generator, the interpreter's arithmetic, and the QE step."""

import platform
import re

import numba
import numpy as np
import pytest
from scipy import special, stats

from dslprice.plugin import normal_cdf
from dslprice_engines.montecarlo.vm import interpreter
from dslprice_engines.montecarlo.vm.philox import philox, two_normals, two_uniforms
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block, Tracer, add_product


def run(formula, chunks=2, antithetic=False, seed=0, stream=0, first=0):
    tracer = Tracer()
    return Program(tracer, formula(tracer), antithetic).run(Block(seed, stream, first, chunks))


@pytest.mark.parametrize(
    ("words", "answer"),
    [  # The file kat_vectors of the Random123 library: four words of counter and two of key.
        ("0 0 0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox_gives_its_published_vectors(words, answer):
    assert " ".join(f"{word:08x}" for word in philox(*(np.uint64(int(w, 16)) for w in words.split()))) == answer


def test_the_interpreter_draws_the_words_that_philox_gives():
    assert run(lambda tracer: [tracer.uniform(0)])[0, 0] == (0x6627E8D5E169C + 0.5) / 2**52


def test_box_muller_keeps_its_digits_far_into_the_tail():
    for squared_radius, uniform in [(1e-9, 0.3), (1.0, 1e-9), (72.0, 0.77), (2.0, 0.5), (9.0, 0.999)]:
        angle, radius = 2 * np.pi * (uniform - 0.5), np.sqrt(squared_radius)
        expected = radius * np.cos(angle), radius * np.sin(angle)
        assert two_normals(squared_radius, uniform) == pytest.approx(expected, abs=1e-15 * radius * 4)


def test_normals_are_normal_and_independent():
    first, second = run(lambda tracer: [tracer.normal(0), tracer.normal(1)], chunks=1024)
    assert stats.kstest(first, "norm").pvalue > 0.01
    assert np.sum(abs(first) > 3.5) == pytest.approx(2 * special.ndtr(-3.5) * first.size, rel=0.2)
    twins = np.roll(first, interpreter.CHUNK // 2)  # These share a radius.
    for a, b in [(first, second), (first, np.roll(first, 1)), (first, twins), (first**2, twins**2)]:
        assert abs(np.corrcoef(a, b)[0, 1]) < 4.5 / np.sqrt(first.size)


def test_a_draw_depends_on_its_seed_stream_and_place_but_not_on_the_block():
    def draws(**where):
        return run(lambda tracer: [tracer.normal(3)], **where)[0]

    np.testing.assert_array_equal(draws(chunks=1, first=5), draws(chunks=6)[-interpreter.CHUNK :])
    for other in (draws(seed=1), draws(seed=2**32), draws(stream=1)):
        assert not np.isin(other, draws()).any()


def test_antithetic_paths_mirror_each_other():
    normals, uniforms = run(lambda tracer: [tracer.normal(0), tracer.uniform(1)], antithetic=True)
    assert (normals == 0).all()
    assert (uniforms == 0.5).all()


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: (2 * x + 1) * (y - 3) - x / (y + 5) + 2 / x,
        lambda x, y: np.maximum(x, 0.1) - np.minimum(0.2, y) + abs(x - y),
        lambda x, y: np.exp(x) + np.log(y) + np.sqrt(x),
        lambda x, y: np.maximum(np.log(x), 0.0) + np.minimum(np.log(y), 0.0),
        lambda x, y: x**2 + x**3 + y**0.5 + y**-2.0 + np.power(2.0, x) + np.power(x, y),
        lambda x, y: np.where(np.logical_or(x < y, np.logical_and(y >= 0, x > 1)), x, 7.0),
        lambda x, y: np.equal(np.maximum(x, y), x) + 2.0 * np.not_equal(np.maximum(x, 0), 0) + 4.0 * (x <= y),
        lambda x, y: np.minimum(np.divide(x, 0.0), 5.0) + 0.0 * np.log(y),
        lambda x, y: normal_cdf(3 * x - y),
    ],
)
def test_vectors_compute_as_arrays_do_even_with_nan_and_infinity(formula):
    x, y, got = run(lambda tracer: [x := tracer.normal(0), y := tracer.normal(1), formula(x, y)])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(got, formula(x, y), rtol=1e-10, atol=1e-13)


def test_an_amount_without_weight_need_not_be_a_number():
    x, got = run(lambda tracer: [x := tracer.normal(0), add_product(1.0, x > 0, np.sqrt(x))])
    np.testing.assert_allclose(got, 1 + np.sqrt(np.maximum(x, 0)))


def test_a_table_is_interpolated_and_flat_outside():
    table = np.array([3.0, -1.0, 4.0, 1.0])
    x, got = run(lambda tracer: [x := 2 * tracer.normal(0) + 1, tracer.look_up(table, x)])
    np.testing.assert_allclose(got, np.interp(x, np.arange(4), table), atol=1e-8)


def test_registers_survive_a_call_to_python():
    x, got = run(
        lambda tracer: [x := tracer.normal(0), np.exp(x) + tracer.call(lambda _, a, b, c: np.sin(a), 1, 2 * x)], 3
    )
    np.testing.assert_allclose(got, np.exp(x) + np.sin(2 * x), atol=1e-13)


@pytest.mark.parametrize(("mean", "xi"), [(0.04, 0.0), (0.04, 0.3), (0.04, 0.65), (0.04, 0.75), (0.01, 1.5)])
def test_the_qe_step_has_the_moments_and_the_correction_that_it_claims(mean, xi):
    spread, loading = 0.005, -0.9
    z = special.ndtri((np.arange(400 * interpreter.CHUNK) + 0.5) / (400 * interpreter.CHUNK))

    def step(tracer):
        shock = tracer.emit(interpreter.QE_SHOCK, mean, spread, tracer.call(lambda *_: z, 0), parameter=xi)
        return [shock, tracer.emit(interpreter.QE_CORRECTION, mean, spread, loading, parameter=xi)]

    shock, correction = run(step, chunks=400)
    assert (mean + xi * shock).min() >= -1e-17
    assert shock.mean() == pytest.approx(0, abs=1e-5)
    assert shock.var() == pytest.approx(spread, rel=3e-3)
    assert np.log(np.exp(loading * shock).mean()) == pytest.approx(correction[0], abs=1e-5)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="other processors' cost models differ")
def test_the_generator_vectorises():
    @numba.njit
    def fill(first, second, seed):
        for i in range(np.uint64(first.size)):
            first[i], second[i] = two_uniforms(i, seed, seed, seed)

    fill(np.empty(4), np.empty(4), np.uint64(1))
    assert re.search(r"mul [a-z ]*<\d+ x i64>", next(iter(fill.inspect_llvm().values())))
