"""The symbolic analysis of a multifrontal factorisation (Duff and Reid, 1983; Liu, 1992).

Front f eliminates the positions first[f] to first[f + 1], and updates those in its `rest`. Fronts
are in postorder, so the updates that one needs lie on top of a stack.
"""

from alm._kernels.sparse cimport Csr

import numpy as np

# Costs, in multiplications of scalar code.
cdef double FRONT = 120, COPY = 2, ENTRY = 6, BLAS_SPEEDUP = 8, BLAS_ORDER = 24


cdef double front_cost(double pivots, double rest) noexcept:
    """To assemble and factor a front, pass its update on, and solve with it a few times."""
    cdef double middle = rest + pivots / 2
    cdef double speed = min(1 + middle / BLAS_ORDER, BLAS_SPEEDUP)
    cdef double products = pivots * (middle * middle + pivots * pivots / 12) / 2
    return FRONT + COPY * rest * rest / 2 + ENTRY * pivots * middle + products / speed


cdef int[::1] integers(Py_ssize_t size, int value=0):
    return np.full(size, value, dtype=np.intc)


cdef tuple by_rows(Csr lower, int[::1] position):
    """The pattern with rows and columns at these positions: for each row its earlier columns."""
    cdef int i, k, a, b, n = lower.rows
    cdef int[::1] start = integers(n + 2), index = integers(lower.nnz)
    for i in range(n):
        for k in range(lower.start[i], lower.start[i + 1]):
            start[max(position[i], position[lower.index[k]]) + 2] += 1
    for i in range(n):
        start[i + 2] += start[i + 1]
    for i in range(n):
        for k in range(lower.start[i], lower.start[i + 1]):
            a, b = position[i], position[lower.index[k]]
            index[start[max(a, b) + 1]] = min(a, b)
            start[max(a, b) + 1] += 1
    return start, index


cdef class Fronts:
    def __cinit__(self, Csr lower not None, order):
        cdef int i, n = lower.rows
        cdef int[::1] given = np.array(order, dtype=np.intc), position = integers(n, -1)
        if lower.columns != n or given.shape[0] != n:
            raise ValueError("expected a square matrix and an order of all its rows")
        for i in range(n):
            if not 0 <= given[i] < n or position[given[i]] >= 0:
                raise ValueError("the order is not a permutation")
            position[given[i]] = i
        self.matrix = lower
        cdef int[::1] parent = integers(n, -1), below = integers(n), front = integers(n)
        elimination_tree(lower, position, parent, below)
        cdef int[::1] above = amalgamate(self, parent, below, front)
        cdef int[::1] filled = self.first.copy()
        self.order = integers(n)
        for i in range(n):
            position[given[i]] = filled[front[i]]
            self.order[filled[front[i]]] = given[i]
            filled[front[i]] += 1
        for i in range(self.count):
            front[self.first[i] : self.first[i + 1]] = i
        list_rests(self, position, front, above)
        place_entries(self, position, front)


cdef elimination_tree(Csr lower, int[::1] position, int[::1] parent, int[::1] below):
    """Row i of L is a union of paths in the tree. `below` counts the entries of each column."""
    cdef int i, j, k
    cdef int[::1] start, index, seen = integers(parent.shape[0], -1)
    start, index = by_rows(lower, position)
    for i in range(parent.shape[0]):
        seen[i] = i
        for k in range(start[i], start[i + 1]):
            j = index[k]
            while seen[j] != i:
                if parent[j] < 0:
                    parent[j] = i
                seen[j] = i
                below[j] += 1
                j = parent[j]


cdef int[::1] amalgamate(Fronts self, int[::1] parent, int[::1] below, int[::1] front):
    """Merge a column into its parent's front where that is cheaper. Returns the fronts' parents."""
    cdef int f, j, p, n = parent.shape[0]
    cdef int[::1] pivots = integers(n, 1), span = integers(n), free = integers(n)
    cdef double own
    for j in range(n):
        p, own = parent[j], front_cost(pivots[j], below[j])
        if p >= 0 and (
            front_cost(pivots[j] + pivots[p], below[p]) <= own + front_cost(pivots[p], below[p])
        ):
            pivots[p] += pivots[j]
            pivots[j] = 0
        else:
            span[j] += 1  # the fronts in this subtree
            self.cost += own
            self.count += 1
            self.entries += pivots[j] * (below[j] + (<Py_ssize_t>pivots[j] - 1) // 2 + 1)
        if p >= 0:
            span[p] += span[j]

    cdef int[::1] above = integers(self.count, -1)
    cdef int end = self.count
    self.first, self.rest_start = integers(self.count + 1), integers(self.count + 1)
    self.children = integers(self.count)
    for j in range(n - 1, -1, -1):  # a subtree takes the last numbers that its parent has free
        p = parent[j]
        if p < 0:
            free[j], end = end, end - span[j]
        else:
            free[j] = free[p]
            free[p] -= span[j]
        if pivots[j] == 0:
            front[j] = front[p]
            continue
        free[j] -= 1
        front[j] = f = free[j]
        self.first[f + 1], self.rest_start[f + 1] = pivots[j], below[j]
        if p >= 0:
            above[f] = front[p]
            self.children[front[p]] += 1
    for f in range(self.count):
        self.first[f + 1] += self.first[f]
        if self.rest_start[f + 1] > 2147483647 - self.rest_start[f]:
            raise MemoryError(f"the factors would have {self.entries} entries")
        self.rest_start[f + 1] += self.rest_start[f]
    return above


cdef list_rests(Fronts self, int[::1] position, int[::1] front, int[::1] above):
    """The rows below each front's pivots, in order, and where they lie in its parent."""
    cdef int[::1] start, index, seen = integers(self.count, -1), filled = self.rest_start.copy()
    cdef int i, k, f, p
    start, index = by_rows(self.matrix, position)
    self.rest = integers(self.rest_start[self.count] + 1)
    self.relative = integers(self.rest.shape[0])
    for i in range(position.shape[0]):
        seen[front[i]] = i
        for k in range(start[i], start[i + 1]):
            f = front[index[k]]
            while seen[f] != i:
                seen[f], p, self.rest[filled[f]] = i, above[f], i
                if p == front[i]:
                    self.relative[filled[f]] = i - self.first[p]
                else:
                    self.relative[filled[f]] = (
                        self.first[p + 1] - self.first[p] + filled[p] - self.rest_start[p]
                        - (seen[p] == i)
                    )
                filled[f] += 1
                f = p


cdef place_entries(Fronts self, int[::1] position, int[::1] front):
    """For each front, its entries of the matrix: their number, and their row and column in it."""
    cdef Csr lower = self.matrix
    cdef int i, k, f, a, b, at, pivots
    cdef int[::1] start = integers(self.count + 2), local = integers(lower.rows)
    self.placed, self.entry_start = np.zeros((lower.nnz + 1, 3), dtype=np.intc), start
    for i in range(lower.rows):
        for k in range(lower.start[i], lower.start[i + 1]):
            start[front[min(position[i], position[lower.index[k]])] + 2] += 1
    for f in range(self.count):
        start[f + 2] += start[f + 1]
    for i in range(lower.rows):
        for k in range(lower.start[i], lower.start[i + 1]):
            a, b = position[i], position[lower.index[k]]
            f = front[min(a, b)]
            at = start[f + 1]
            self.placed[at, 0], self.placed[at, 1] = k, max(a, b)
            self.placed[at, 2] = min(a, b) - self.first[f]
            start[f + 1] += 1
    for f in range(self.count):
        pivots = self.first[f + 1] - self.first[f]
        for k in range(pivots):
            local[self.first[f] + k] = k
        for k in range(self.rest_start[f], self.rest_start[f + 1]):
            local[self.rest[k]] = pivots + k - self.rest_start[f]
        for k in range(start[f], start[f + 1]):
            self.placed[k, 1] = local[self.placed[k, 1]]
