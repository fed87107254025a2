import math

import numpy as np
import pytest

from dslprice_engines.pde.common.stopping_regions import Choice, Slice, crossings, merged, runs, stopping_regions


def test_runs_reach_both_ends():
    assert runs(np.array([True, True, False, True, False, True])) == [(0, 1), (3, 3), (5, 5)]


def test_overlapping_intervals_merge_and_untrusted_ends_open():
    intervals = [(5.0, 7.0), (0.5, 2.0), (6.0, 6.5), (7.0, 8.0), (20.0, 200.0), (300.0, 400.0)]
    assert merged(intervals, 1.0, 100.0) == [(0.0, 2.0), (5.0, 8.0), (20.0, math.inf)]


def test_a_choice_changes_where_two_lines_cross():
    spots = np.linspace(1.0, 10.0, 10)
    assert crossings(spots, Choice(8.6 - spots, spots), 1.0) == pytest.approx([4.3])


def test_an_edge_is_found_between_nodes_from_the_parabola_beyond_it():
    spots = np.linspace(1.0, 10.0, 10)
    obstacle, excess = 20 - spots, 0.1 * np.maximum(spots - 4.3, 0.0) ** 2
    solution = Slice(0.0, spots, obstacle + excess, obstacle, 1.0 * (excess == 0), (False, False))
    (region,) = stopping_regions(solution, has_flow=False)
    assert (region.low, region.high) == pytest.approx((0.0, 4.3))
