"""Read a mesh file as far as plain arrays, and measure what came out."""

import numpy as np
import pytest

from app.mesh.read.read import read
from app.mesh.repair.clean import clean


def load(path):
    return clean(read(path))


def sizes(mesh, rows):
    edges = mesh.points[rows[:, 1:]] - mesh.points[rows[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / (1, 1, 2, 6)[edges.shape[1]]


def check(mesh, groups, measure=2):
    """The measures of the domain, of its cell groups and of its facet groups."""
    assert sizes(mesh, mesh.cells).sum() == pytest.approx(measure)
    both = [(mesh.cells, mesh.cell_tags), (mesh.facets, mesh.facet_tags)]
    for (rows, tags), expected in zip(both, groups, strict=True):
        found = {k: sizes(mesh, rows[np.isin(tags.tags, v)]).sum() for k, v in tags.values.items()}
        assert found == pytest.approx(expected)


def load_text(folder, text, name="mesh"):
    (folder / name).write_text(text, encoding="utf-8")
    return load(folder / name)


def facet_centre(mesh, name):
    """The mean of the corners of a group's facets."""
    facets = mesh.facets[np.isin(mesh.facet_tags.tags, mesh.facet_tags.values[name])]
    return mesh.points[np.unique(facets)].mean(axis=0)
