"""A plugin that misbehaves is reported with its package, and stops nothing else. These use real entry points."""

import json
import os
import subprocess
import sys
import textwrap

import pytest

import dslprice
import dslprice.plugin

CALL = "call K=100 on GBM(S=100, r=5%, sigma=20%) T=1"
PRICE = 10.4505835721856
HEADER = """
from dslprice.plugin import *

class Base(Engine):
    kind, models, shapes, cost = "exact", (GBM,), (shapes.European,), 0.0

    def price(self, contract, model, request):
        return Estimate("exact", 10.4505835721856, 1e-3)

def engine(name, **members):
    return type("Made", (Base,), {"name": name, **members})()
"""


def offering(items, hook="engines"):
    return f"@hookimpl\ndef dslprice_{hook}():\n    return {items}"


# Each package's module, and what must be said of it.
AT_LOADING = {
    "no-import": ("import a_module_that_is_absent", "ModuleNotFoundError"),
    "bad-syntax": ("def (", "SyntaxError"),
    "quits": ("raise SystemExit(7)", "SystemExit: 7"),
    "hook-raises": (offering("1 / 0"), "ZeroDivisionError"),
    "hook-arguments": ("@hookimpl\ndef dslprice_engines(config):\n    return []", "config"),
    "misspelt-hook": (offering("[]", "engine"), "'dslprice_engine': did you mean 'dslprice_engines'?"),
    "invented-hook": (offering("[]", "curves"), "the hooks are dslprice_engines, dslprice_words, dslprice_models"),
    "unmarked-hook": ("def dslprice_words():\n    return []", "no @hookimpl on 'dslprice_words'"),
    "no-hook": ("def engines():\n    return []", "has no hook"),
    "gives-a-class": (offering("[Base]"), "not an instance of Engine"),
    "bad-name": (offering("[engine('two words')]"), "cannot be a name"),
    "reserved-name": (offering("[engine('auto')]"), "cannot be a name"),
    "takes-an-engine": (offering("[engine('Closed-Form'), engine('survivor')]"), "'closed-form': dslprice has that"),
    "takes-a-word": (offering("[Word('cal', '', Stage.SIDE, print, aliases=('call',))]", "words"), "'call': dslprice"),
    "takes-a-model": (offering("[type('Mine', (GBM,), {})]", "models"), "'gbm': dslprice has that name"),
    "no-cost": (offering("[engine('no-cost', cost=None)]"), "its cost must be a number"),
    "bare-setting": (offering("[engine('bare', settings=Parameter('n'))]"), "its settings must be a tuple of"),
    "bare-parameter": (offering("[Word('bare', '', Stage.COST, print, Parameter('n'))]", "words"), "its parameters"),
    "the-second-comer": (offering("[engine('survivor')]"), "takes-an-engine has that name"),
}
AT_PRICING = {
    "raises": (offering("[engine('raises', price=lambda *_: {}['key'])]"), "KeyError"),
    "decline-raises": (offering("[engine('decline-raises', decline=lambda *_: 1 / 0)]"), "ZeroDivisionError"),
    "gives-nan": (offering("[engine('gives-nan', price=lambda *_: Estimate('exact', float('nan'), 0))]"), "nan"),
    "gives-a-float": (offering("[engine('gives-a-float', price=lambda *_: 10.45)]"), "not an Estimate"),
    "no-bound": (offering("[engine('no-bound', price=lambda *_: Estimate('exact', 1.0))]"), "not a bound"),
    "nan-edge": (
        "EDGE = (BoundaryPoint(0.0, ((1.0, float('nan')),)),)\n"
        + offering("[engine('nan-edge', price=lambda *_: Estimate('exact', 1.0, 0.0, boundary=EDGE))]"),
        "a boundary",
    ),
}
# Each package's module, and a trade that uses what it brings.
AT_READING = {
    "word-raises": (offering("[Word('oops', '', Stage.PAYOFF, lambda *_: {}['key'])]", "words"), f"oops {CALL}"),
    "word-prints": (
        "print('loading')\n" + offering("[Word('loud', '', Stage.PAYOFF, lambda *_: print('hi') or 1 / 0)]", "words"),
        f"loud {CALL}",
    ),
    "model-raises": (
        offering("[type('Odd', (GBM,), {'name': 'Odd', 'notes': lambda _: 1 / 0})]", "models"),
        CALL.replace("GBM", "Odd"),
    ),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder in which all of these packages are installed."""
    folder = tmp_path_factory.mktemp("site")
    for package, (code, _) in (AT_LOADING | AT_PRICING | AT_READING).items():
        module = f"planted_{package.replace('-', '_')}"
        (folder / f"{module}.py").write_text(textwrap.dedent(HEADER) + code)
        metadata = folder / f"{package.replace('-', '_')}-1.0.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (metadata / "entry_points.txt").write_text(f"[dslprice]\n{module} = {module}\n")
    return folder


@pytest.fixture(scope="module")
def registry(site):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        yield dslprice.Registry.installed()
    for module in [name for name in sys.modules if name.startswith("planted_")]:
        del sys.modules[module]


def command(site, *arguments):
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    script = "from dslprice.cli import main; raise SystemExit(main())"
    environment = {**os.environ, "PYTHONPATH": paths, "PYTHONUTF8": "1"}
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], env=environment, capture_output=True, encoding="utf-8"
    )


def is_reported(lines, package, cause):
    return any(package in line and cause in line for line in lines)


@pytest.mark.parametrize("package", AT_LOADING)
def test_a_plugin_that_fails_to_load_is_reported_with_its_package(registry, package):
    assert is_reported(registry.problems, f"plugin {package} ", AT_LOADING[package][1]), registry.problems


def test_built_ins_keep_their_names_and_a_plugin_keeps_what_did_not_clash(registry):
    assert registry.package_of(registry.engines["closed-form"]) == "dslprice"
    assert registry.package_of(registry.engines["survivor"]) == "takes-an-engine"
    assert "cal" not in registry.words
    (valuation,) = dslprice.price(CALL, "closed-form, survivor", registry=registry)
    assert (valuation.price, valuation.verdict) == (pytest.approx(PRICE), "agree")


@pytest.mark.parametrize("package", AT_PRICING)
def test_an_engine_that_fails_is_reported_with_its_package_and_the_others_still_price(registry, package):
    (valuation,) = dslprice.price(CALL, f"{package}, closed-form", registry=registry)
    assert (valuation.price, valuation.failed) == (pytest.approx(PRICE), (package,))
    assert is_reported(valuation.declined.values(), f"package {package}", AT_PRICING[package][1])


def test_the_command_reports_every_faulty_plugin_on_standard_error_and_still_prices(site):
    done = command(site, "-e", CALL, "--engines", ",".join([*AT_PRICING, "closed-form"]), "--format", "json")
    assert (done.returncode, json.loads(done.stdout)["results"][0]["price"]) == (0, pytest.approx(PRICE))
    lines = done.stderr.splitlines()
    assert [p for p, (_, cause) in (AT_LOADING | AT_PRICING).items() if not is_reported(lines, p, cause)] == []
    assert "Traceback" not in done.stderr


def test_a_word_or_model_that_raises_or_prints_costs_only_the_trade_that_uses_it(site):
    text = "\n".join([*(trade for _, trade in AT_READING.values()), CALL])
    done = command(site, "-e", text, "--engines", "closed-form", "--format", "json")
    document = json.loads(done.stdout)
    assert (done.returncode, [result["price"] for result in document["results"]]) == (1, [pytest.approx(PRICE)])
    assert all(f"(package {p}) failed" in e["message"] for p, e in zip(AT_READING, document["errors"], strict=True))


def test_auto_goes_on_past_engines_that_fail(site):
    done = command(site, "-e", CALL, "--tol", "1e-6", "--format", "json")
    assert (done.returncode, json.loads(done.stdout)["results"][0]["engine"]) == (0, "closed-form")


def test_the_list_of_engines_names_each_ones_package(site):
    done = command(site, "--list-engines")
    assert done.returncode == 0
    assert is_reported(done.stdout.splitlines(), "takes-an-engine", "survivor")


def test_the_installed_plugins_load_without_a_problem_and_without_heavy_imports():
    script = """import sys, dslprice
print(dslprice.Registry.installed().problems, {"QuantLib", "numpy", "scipy", "numba"} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[] set()"


@pytest.mark.parametrize(
    ("content", "kept"), [(b"[dslprice]\na stray line\nkept = kept\n", True), (b"[console_scripts]\n\xff\n", False)]
)
def test_a_malformed_entry_points_file_costs_only_its_bad_lines(tmp_path, content, kept):
    (tmp_path / "kept.py").write_text(HEADER + offering("[engine('kept')]"))
    (metadata := tmp_path / "mangled-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: mangled\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_bytes(content)
    script = f"""import sys; sys.path.insert(0, {str(tmp_path)!r})
import dslprice, json
registry = dslprice.Registry.installed()
price = dslprice.price({CALL!r}, "closed-form")[0].price
import numba, pygments.lexers
assert numba.njit(lambda: 7)() == 7 and pygments.lexers.get_lexer_by_name("dslprice")
print(json.dumps([price, registry.problems, registry.packages.get(("engine", "kept"))]))"""
    price, problems, package = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert (price, package) == (pytest.approx(PRICE), "mangled" if kept else None)
    assert problems == ["package mangled has a malformed entry_points.txt, whose bad lines are skipped"]


def test_a_hook_marked_optional_may_be_one_of_a_later_version():
    class Plugin:
        @dslprice.plugin.hookimpl(optionalhook=True)
        def dslprice_curves(self):
            return []

    registry = dslprice.Registry()
    registry.register(Plugin())
    assert registry.problems == []
