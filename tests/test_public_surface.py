"""What was released still works: additions pass, while removals and changed arguments fail."""

from pathlib import Path

import pytest

import dslprice
from dslprice.plugin import GBM, Engine, Estimate, hookimpl, shapes
from tests.public_surface import MARKET, command, surface

RECORD = (Path(__file__).parent / "data" / "public_surface.txt").read_text(encoding="utf-8")
RELEASED = {subject: items.split() for subject, _, items in (line.partition(":") for line in RECORD.splitlines())}
CALL = f"call K=100 on {MARKET} T=1"


def broken_arguments(released, current):
    """The released arguments that are gone, have moved or have another default, and new ones that are required."""

    def positional(items):
        starred = [item.startswith("*") for item in items]
        return items[: starred.index(True)] if any(starred) else items

    def name(item):
        return item.partition("=")[0]

    def kept(item, candidates):  # A required argument may gain a default.
        return item in candidates or item in map(name, candidates)

    by_place = positional(current)
    moved = [item for place, item in enumerate(positional(released)) if not kept(item, by_place[place : place + 1])]
    gone = [item for item in released[len(positional(released)) :] if item != "*" and not kept(item, current)]
    required = [item for item in current if item.isidentifier() and item not in map(name, released)]
    return moved + gone + required


def test_all_that_was_released_is_still_there():
    current = surface()
    breaks = []
    for subject, released in RELEASED.items():
        if subject not in current:
            breaks.append(f"{subject} is gone")
        elif subject.startswith("call "):
            breaks += [f"{subject}: {item} has changed" for item in broken_arguments(released, current[subject])]
        else:
            breaks += [f"{subject}: {item} is gone" for item in released if item not in current[subject]]
    assert not breaks, "\n".join(breaks)


@pytest.mark.parametrize(
    ("current", "broken"),
    [
        ("a b=1 * c=2", ""),
        ("a=0 b=1 new=3 c=2 * other=4", ""),
        ("a b=1", "c=2"),
        ("a new=3 b=1 * c=2", "b=1"),
        ("a * b=1 c=2", "b=1"),
        ("a b=5 * c=2", "b=1"),
        ("a b * c=2", "b=1"),
        ("a b=1 * c=2 new", "new"),
        ("renamed b=1 * c=2", "a renamed"),
    ],
)
def test_a_signature_may_only_gain_what_is_optional(current, broken):
    assert broken_arguments(["a", "b=1", "*", "c=2"], current.split()) == broken.split()


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["-e", CALL], 0),
        (["-e", "cal K=100"], 1),
        (["-e", CALL, "--engines", "vecer"], 1),
        (["--no-such-flag"], 2),
        (["-e", CALL, "--tol", "1e-30"], 3),
    ],
)
def test_exit_codes_keep_their_meaning(arguments, code):
    assert command(*arguments).returncode == code


def test_a_plugin_written_against_the_release_still_prices():
    class Intrinsic(Engine):
        name = "intrinsic"
        models = (GBM,)
        shapes = (shapes.European,)

        def price(self, contract, model, request):
            return Estimate("approximation", model.S - contract.shape.strike)

    class Plugin:
        @hookimpl
        def dslprice_engines(self):
            return [Intrinsic()]

        @hookimpl
        def dslprice_words(self):
            return []

        @hookimpl
        def dslprice_models(self):
            return []

    registry = dslprice.Registry.installed()
    registry.register(Plugin())
    assert not registry.problems
    assert dslprice.price(f"call K=90 on {MARKET} T=1", "intrinsic", registry=registry)[0].price == 10
