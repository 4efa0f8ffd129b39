"""A DXF file tells a viewer where the domain is."""

import dxfgrabber
import numpy as np
import pytest

from app.figures.cad.formats import write_dxf


@pytest.mark.parametrize("shift", [(0, 0, 0), (-2, -1, 0), (5, 7, 3)])
def test_the_extents_are_the_domains_even_if_a_corner_is_the_origin(tmp_path, shift):
    points = np.array([(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0)], dtype=float) + shift
    write_dxf(tmp_path / "a.dxf", points, [np.array([0, 1, 2, 0])])
    header = dxfgrabber.readfile(str(tmp_path / "a.dxf")).header
    assert header["$EXTMIN"] == tuple(points[0])
    assert header["$EXTMAX"] == tuple(points[2])
