"""Raviart-Thomas fields with a linear divergence, many at a time.

Their normal components are continuous, which is all that a calibration needs of them. As the
corners of each cell are sorted, neighbours agree on the basis and no form has to be compiled.
"""

import basix.ufl
import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from app.bounds import simplex
from app.bounds.cells import Cells
from app.core.arrays import Floats, Ints


class Fluxes:
    """A table of fields has a row for each, with the coefficients that this rank owns. Its `local`
    form is by field, basis function and cell."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.comm = cells.comm
        dim = cells.dim
        element = basix.ufl.element("RT" if dim > 1 else "Lagrange", simplex.CELLS[dim], 2)
        self._element = element.basix_element
        dofmap = fem.functionspace(cells.mesh, element).dofmap
        self._map = dofmap.index_map
        self.size = dofmap.index_map.size_local
        on_facets = np.array(element.entity_dofs[dim - 1])
        dofs = dofmap.list[: cells.count].copy()
        places = on_facets[cells.order].reshape(cells.count, on_facets.size)
        dofs[:, on_facets.ravel()] = np.take_along_axis(dofs, places, axis=1)
        self.dofs = np.ascontiguousarray(dofs.T, dtype=np.intp)
        # Piola's map, by axis, axis of the reference cell, and cell
        self.piola = np.ascontiguousarray(cells.jacobians.transpose(1, 2, 0) / cells.determinants)
        rim = cells.boundary
        at_corners = self.basis(np.eye(dim + 1))[:dim]
        normals = np.einsum("fa,arf->fr", rim.normals, self.piola[..., rim.cells])
        self._outflows = np.einsum("fr,rfkb->kbf", normals, at_corners[:, rim.corners])
        self._vectors: dict[int, la.Vector] = {}

    def basis(self, points: Floats) -> Floats:
        """On the reference cell: by component and then the divergence, by point and function."""
        table = self._element.tabulate(1, np.ascontiguousarray(points[:, 1:]))
        divergence = np.einsum("apba->pb", table[1:])
        return np.concatenate([table[0].transpose(2, 0, 1), divergence[None]])

    def control_basis(self, net: simplex.Net) -> Floats:
        return 2 * self.basis(net.points) - (self.basis(net.first) + self.basis(net.second)) / 2

    def local(self, fields: Floats) -> Floats:
        vector, table = self._vector(len(fields))
        table[: self.size] = fields.T
        vector.scatter_forward()
        return np.take(np.ascontiguousarray(table.T), self.dofs, axis=1)

    def summed(self, local: Floats) -> Floats:
        """The transpose of `local`."""
        vector, table = self._vector(len(local))
        table.T[:] = [np.bincount(self.dofs.ravel(), each.ravel(), len(table)) for each in local]
        vector.scatter_reverse(la.InsertMode.add)
        return table[: self.size].T.copy()

    def values(self, local: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """Of one field: its components and its divergence, by point and cell."""
        mapped = basis @ local
        flux = np.einsum("arc,rpc->apc", self.piola, mapped[:-1])
        return flux, mapped[-1] / self.cells.determinants

    def outflow(self, local: Floats) -> Floats:
        """The normal components, which are linear: by field, corner and facet of the boundary."""
        return np.einsum("kbf,mbf->mkf", self._outflows, local[..., self.cells.boundary.cells])

    def add_outflow(self, local: Floats, weights: Floats) -> None:
        """The transpose of `outflow`."""
        terms = np.einsum("kbf,mkf->fbm", self._outflows, weights)
        np.add.at(local.T, self.cells.boundary.cells, terms)

    def carried(self, coarse: "Fluxes", fields: Floats, parents: Ints) -> Floats:
        """The same fields on this refinement of their mesh."""
        dim = self.cells.dim
        old = coarse.cells
        points = simplex.net(dim, 1).points
        offsets = points @ self.cells.corners - old.corners[parents, :1]
        inside = np.einsum("cka,cpa->cpk", old.gradients[parents], offsets) + np.eye(dim + 1)[0]
        basis = coarse.basis(inside.reshape(-1, dim + 1))[:dim]
        basis = basis.reshape(dim, len(parents), len(points), len(self.dofs))
        turn = np.linalg.solve(
            self.piola.transpose(2, 0, 1), coarse.piola.transpose(2, 0, 1)[parents]
        )
        projection = np.linalg.pinv(self.basis(points)[:dim].reshape(-1, len(self.dofs)))
        mapped = np.einsum("crs,scpb->crpb", turn, basis)
        matrices = projection @ mapped.reshape(len(parents), *projection.shape[::-1])
        local = np.einsum("cab,mbc->mac", matrices, coarse.local(fields)[..., parents])
        return self.summed(local) / self.summed(np.ones((1, *local.shape[1:])))

    def gram(self, value: Floats, divergence: Floats, outflow: Floats) -> PETSc.Mat:
        """The matrix of ∫ value |σ|² + divergence (div σ)², and of outflow (σ·n)² at the corners of
        the boundary. The weights are by cell and by facet."""
        cells = self.cells
        rim = cells.boundary
        points, weights = simplex.gauss(cells.dim, 4)
        basis = self.basis(points)
        products = np.einsum("rpa,p,spb->rsab", basis, weights, basis)
        metric = np.einsum("arc,asc,c->crs", self.piola, self.piola, value * cells.sizes)
        blocks = np.tensordot(metric, products[:-1, :-1], 2)
        blocks += np.multiply.outer(
            divergence * cells.sizes / cells.determinants**2, products[-1, -1]
        )
        shares = outflow * rim.sizes / cells.dim
        on_rim = np.einsum("kaf,kbf,f->fab", self._outflows, self._outflows, shares)
        np.add.at(blocks, rim.cells, on_rim)
        numbers = np.concatenate([np.arange(*self._map.local_range), self._map.ghosts])[self.dofs.T]
        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
        mat = PETSc.Mat().create(self.comm)
        mat.setSizes(((self.size, None), (self.size, None)))
        mat.setType("aij")
        mat.setPreallocationCOO(*(a.ravel().astype(PETSc.IntType) for a in (rows, columns)))
        mat.setValuesCOO(blocks.ravel())
        mat.setOption(PETSc.Mat.Option.SPD, True)
        return mat

    def _vector(self, count: int) -> tuple[la.Vector, Floats]:
        if count not in self._vectors:
            self._vectors[count] = la.vector(self._map, count)
        return self._vectors[count], self._vectors[count].array.reshape(-1, count)
