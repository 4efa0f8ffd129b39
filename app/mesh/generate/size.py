"""The size of a mesh before it is made: tell it, and refuse what cannot fit."""

import math

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.core.errors import InputError
from app.core.memory import machine_memory
from app.core.parallel import Comm, smallest
from app.mesh.distribute.partition import sharing_ranks

# By dimension, for gmsh's meshes: nodes in a unit cube of cell sizes, cells for each node, and
# entries in a row of the stiffness matrix.
_DENSITY = {1: 1.0, 2: 2 / math.sqrt(3), 3: 0.75}
_CELLS = {1: 1, 2: 2, 3: 6}
_ROW_ENTRIES = {1: 3, 2: 7, 3: 15}
# The peak of meshing and cleaning, which one process does.
_MESHING_BYTES_PER_NODE = {1: 500, 2: 1500, 3: 4000}
_COARSER = "a smaller --n or a larger --cell-size"
_REMEDY = f"Use {_COARSER}, fewer refinements or a coarser mesh"


def estimated_nodes(measure: float, dim: int, n: float) -> float:
    """About how many nodes a domain has at cell size 1/n; infinite beyond the range of floats."""
    across = float(measure) ** (1 / dim) * float(n)
    return _DENSITY[dim] * math.prod([across + (1.5 if dim == 3 else 1)] * dim)


def refined_nodes(nodes: float, dim: int, refinements: int) -> float:
    return nodes * 2.0 ** (dim * refinements) if dim * refinements < 1000 else math.inf


def forecast(measure: float, dim: int, n: float, refinements: int) -> str:
    """What meshing at cell size 1/n and refining will give."""
    nodes = refined_nodes(estimated_nodes(measure, dim, n), dim, refinements)
    rounded = max(float(f"{nodes:.2g}"), dim + 1)
    refined = f", then refining to {1 / n / 2**refinements:.4g}" if refinements else ""
    text = f"Meshing at cell size {1 / n:.4g}{refined}: an estimated {rounded:,.0f} nodes."
    across = measure ** (1 / dim)
    if across * n * 2**refinements < 1:
        text += f" The domain is only about {across:.2g} across on average, in its own units."
    return text


def job_memory(comm: Comm, dim: int) -> float:
    """Collective: the bytes that the ranks which share a mesh have together."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = machine_memory() / machine.size
    machine.Free()
    shared = sharing_ranks(dim, comm.size) > 1
    return smallest(comm, share * comm.size if shared else machine_memory())


def check_size(comm: Comm, nodes: float, dim: int, bytes_per_node: float) -> None:
    """Collective: raise unless that many nodes, spread evenly over the ranks, can fit."""
    sharing = sharing_ranks(dim, comm.size)
    memory = job_memory(comm, dim)
    numbered = float(np.iinfo(PETSc.IntType).max)  # type: ignore[attr-defined]
    if not nodes <= numbered:
        raise InputError(
            f"{_about(nodes)} cannot fit in memory or in PETSc's indices, which end at "
            f"{numbered:.3g}. {_REMEDY}."
        )
    if nodes * bytes_per_node > memory:
        raise InputError(
            f"{_about(nodes)} needs about {_gigabytes(nodes * bytes_per_node)} of memory, and "
            f"this job has {_gigabytes(memory)}. {_REMEDY}."
        )
    # A rank's matrix entries, and its cells' vertices and edges, have 32-bit offsets.
    entries = max(_ROW_ENTRIES[dim], _CELLS[dim] * max(dim + 1, math.comb(dim + 1, 2)))
    ranks = math.ceil(nodes * entries / np.iinfo(np.int32).max)
    if ranks > sharing:
        more = f", or at least {ranks} ranks" if sharing_ranks(dim, ranks) == ranks else ""
        raise InputError(
            f"{_about(nodes)} overflows the 32-bit indices of a rank. {_REMEDY}{more}."
        )


def check_meshing(nodes: float, dim: int) -> None:
    """Raise unless this one process can make and hold the whole mesh."""
    needed = nodes * _MESHING_BYTES_PER_NODE[dim]
    memory = machine_memory()
    remedy = f"Use {_COARSER}, and reach the size with --refine, which runs in parallel."
    if needed > memory:
        raise InputError(
            f"{_about(nodes)} needs about {_gigabytes(needed)} of memory for gmsh, which runs on "
            f"one machine with {_gigabytes(memory)}. {remedy}"
        )
    if nodes * _CELLS[dim] * (dim + 1) > np.iinfo(np.int32).max:
        raise InputError(f"{_about(nodes)} overflows 32-bit indices on the first rank. {remedy}")


def check_own_size(measure: float, dim: int, largest: float, refinements: int) -> None:
    """Raise if a geometry's own limit on the cell size is too fine, whatever n is."""
    density = 1 / largest if largest > 0 else math.inf
    nodes = refined_nodes(estimated_nodes(measure, dim, density), dim, refinements)
    if not nodes * _MESHING_BYTES_PER_NODE[dim] <= machine_memory():
        raise InputError(
            f"its own Mesh.MeshSizeMax or RefineMesh asks for {_about(nodes).lower()}, which does "
            "not fit in memory. Take them out, and set the size with --n or --cell-size"
        )


def _about(nodes: float) -> str:
    return f"A mesh of {f'about {nodes:.2g}' if nodes < 1e300 else 'more than 1e+300'} nodes"


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
