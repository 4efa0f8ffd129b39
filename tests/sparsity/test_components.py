import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from app.core.components import labels


def test_each_node_gets_the_lowest_of_its_component():
    first, second = np.random.default_rng(0).integers(500, size=(2, 300))
    graph = sparse.coo_array((np.ones(300), (first, second)), (500, 500))
    _, expected = connected_components(graph, directed=False)
    lowest = np.unique(expected, return_index=True)[1]
    assert np.array_equal(labels(500, first, second), lowest[expected])
