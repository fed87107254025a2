import numpy as np

from dslprice_engines.numerics.mesh import Concentration, Mesh, graded_times, share_steps

MESH = Mesh(-2.0, 3.0, 30, [Concentration(0.0, 0.2), Concentration(1.0, 0.01, 0.3)], [0.0, 0.31, 0.3101, 1.0, 7.0])


def test_anchors_are_exactly_on_nodes_at_every_multiple():
    for multiple in (1, 3, 8):
        nodes = MESH.nodes(multiple)
        assert [nodes[i * multiple] for i in MESH.indices] == [-2.0, 0.0, 0.31, 0.3101, 1.0, 3.0]
        assert (np.diff(nodes) > 0).all()


def test_finer_grids_hold_the_coarser_ones():
    assert np.allclose(MESH.nodes(8)[::4], MESH.nodes(2), rtol=0, atol=1e-9)


def test_neighbouring_cells_become_alike_even_at_anchors():
    cells = np.diff(Mesh(-2.0, 3.0, 12, [Concentration(0.0, 0.2)], [0.0, 0.31, 1.0]).nodes(128))
    assert np.abs(cells[1:] / cells[:-1] - 1).max() < 0.01


def test_one_crowd_is_the_sinh_grid_and_none_is_even():
    assert np.allclose(
        Mesh(-1.0, 1.0, 10, [Concentration(0.0, 0.1)]).nodes(), 0.1 * np.sinh(np.arcsinh(10) * np.linspace(-1, 1, 11))
    )
    assert np.allclose(Mesh(0.0, 1.0, 10).nodes(), np.linspace(0, 1, 11))


def test_times_run_back_through_a_period_in_growing_steps():
    assert np.allclose(graded_times(0.1, 1.0, 3), [1.0, 0.9, 0.6, 0.1])
    assert share_steps([0.0, 0.25, 0.25001, 1.0], 10, least=2) == [5, 2, 9]
