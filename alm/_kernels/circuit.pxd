cimport cython

from alm._kernels.growing cimport Ints, Reals


cdef enum:
    FEW_TERMS = 5  # longer sums are all alike


@cython.final
cdef class Circuit:
    # The nodes, in order: x, p, the number 1, those that x does not move, the others, g and f.
    cdef readonly int n, m, one, first_varying, first_output, nodes
    cdef readonly Ints op, start, child
    cdef readonly Reals weight
    cdef readonly Ints degree  # in x: 0, 1, or 2 for anything that is not affine
    cdef Ints active  # whether a node has a slope
    cdef int curvatures  # a curved node with k operands has k (k + 1) / 2 of them

    cdef Ints runs  # the first node of each stretch of nodes that are alike, and then `nodes`
    cdef Ints curved_terms  # pairs of an output and one of its edges that leads to a curvature

    cdef int index_runs(self) except -1
    cdef int close(self, int op) except -1


# An evaluation keeps its numbers in one array: the value of each node, the slope along each edge,
# the curvatures times their node's adjoint, and what a plan needs in between.
cdef inline int first_slope_slot(Circuit c) noexcept:
    return c.nodes


cdef inline int first_curvature_slot(Circuit c) noexcept:
    return c.nodes + c.child.size


cdef inline int first_free_slot(Circuit c) noexcept:
    return c.nodes + c.child.size + c.curvatures
