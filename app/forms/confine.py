"""A compiled form on some of its cells only, without compiling it again."""

import numpy as np
from dolfinx import fem

from app.core.arrays import Mask


def confined(form: fem.Form, cells: Mask) -> fem.Form:
    """The same kernels, on these owned cells. Integrals over facets stay whole."""
    compiled = form.ufcx_form
    whole = form._cpp_object
    integrals: dict[fem.IntegralType, list] = {}
    for kind in whole.integral_types:
        first, last = (compiled.form_integral_offsets[kind.value + end] for end in (0, 1))
        for index, place in enumerate(range(first, last)):
            integral = compiled.form_integrals[place]
            entities = whole.domains(kind, index)
            if kind == fem.IntegralType.cell:
                entities = entities[cells[entities]]
            used = [i for i in range(len(whole.coefficients)) if integral.enabled_coefficients[i]]
            kernel = int(form.module.ffi.cast("uintptr_t", integral.tabulate_tensor_float64))
            entry = index, kernel, np.ravel(entities).copy(), np.array(used, dtype=np.int8)
            integrals.setdefault(kind, []).append(entry)
    part = type(whole)(
        whole.function_spaces,
        integrals,
        whole.coefficients,
        whole.constants,
        whole.needs_facet_permutations,
        [],
        whole.mesh,
    )
    return fem.Form(part, compiled, None, form.module)
