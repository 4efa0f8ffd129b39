"""Copies of a level, on which the user's function may fail, and our own code must not."""

import pytest
from tools import CONTROL, level_of, torsion

from app.discrete.options import DiscreteOptions


@pytest.mark.mpi
def test_a_function_that_fails_on_another_mesh_gets_no_copy(comm):
    meshes = []

    def once(domain):
        meshes.append(domain.mesh)
        if len(meshes) > 1 and comm.rank == 0:
            raise KeyError("only for the first mesh")
        return torsion(domain)

    with level_of(once, comm=comm, n=4) as level:
        assert level.copy is None
    with level_of(torsion, comm=comm, n=4) as level:
        assert level.copy.is_auxiliary


def test_a_fault_in_the_package_is_not_taken_for_a_tied_problem():
    broken = DiscreteOptions(state=None)
    with level_of(CONTROL, n=4, discrete=broken) as level, pytest.raises(AttributeError):
        _ = level.copy
