"""A domain and its sensors take arrays however they lie in memory."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square, meshtags

from app import Domain, InputError, Sensors

TURN = np.array([[0.8, 0.6], [0.1, 0.3]])


@pytest.fixture(scope="module")
def domain():
    mesh, cells = create_unit_square(MPI.COMM_SELF, 1, 2), np.arange(4, dtype=np.int32)
    return Domain(mesh, meshtags(mesh, 2, cells, cells + 1))


@pytest.mark.parametrize(
    "value", [TURN[:, 1], TURN.T, TURN[::-1], np.arange(6)[::2], range(2), np.float32(0.5), 3]
)
def test_a_constant_has_the_entries_that_it_was_given(domain, value):
    assert domain.constant(value).value.tolist() == np.asarray(value).tolist()


@pytest.mark.parametrize("value", [None, 1j, [[1, 2], [3]], "a"])
def test_what_is_no_real_number_is_refused(domain, value):
    with pytest.raises(InputError, match="a constant must be made of real numbers"):
        domain.constant(value)
    with pytest.raises(InputError, match="the value in 1 must be made of real numbers"):
        domain.piecewise({1: value})


def test_groups_may_come_as_an_array(domain):
    assert domain.dx(np.arange(1, 5)[::2]).subdomain_id() == (1, 3)
    assert sorted(domain.piecewise({(1, 2): TURN[0, 0]}).x.array) == [0, 0, 0.8, 0.8]
    with pytest.raises(InputError, match="must be one number"):
        domain.piecewise({1: TURN[0]})


def test_sensors_take_transposes_and_columns(domain):
    y = domain.function(shape=(2,))
    views = TURN.T, TURN[::-1].T, TURN[:, 0]
    assert Sensors(y, *views).checksum == Sensors(y, *(v.tolist() for v in views)).checksum
