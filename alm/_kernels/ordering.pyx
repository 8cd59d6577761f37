"""A fill-reducing order by approximate minimum degree (Amestoy, Davis and Duff, 1996).

An eliminated node becomes an element, which stands for the clique of its neighbours. Each node
lists its elements first, and then the nodes that it is still joined to directly.
"""

cimport cython
from libc.math cimport sqrt

from alm._kernels.sparse cimport Csr

import numpy as np


def adjacency(Csr lower not None):
    cdef Py_ssize_t i, j, k, n = lower.rows
    if lower.columns != n:
        raise ValueError("a symmetric matrix must be square")
    cdef int[::1] start = np.zeros(n + 2, dtype=np.intc)
    for i in range(n):
        for k in range(lower.start[i], lower.start[i + 1]):
            if lower.index[k] != i:
                start[i + 2] += 1
                start[lower.index[k] + 2] += 1
    for i in range(n):
        start[i + 2] += start[i + 1]
    cdef int[::1] index = np.zeros(start[n + 1], dtype=np.intc)
    for i in range(n):
        for k in range(lower.start[i], lower.start[i + 1]):
            j = lower.index[k]
            if j != i:
                index[start[i + 1]], index[start[j + 1]] = j, i
                start[i + 1] += 1
                start[j + 1] += 1
    return np.asarray(start)[: n + 1], np.asarray(index)


def minimum_degree(Csr lower not None):
    return _Graph(*adjacency(lower)).order()


@cython.final
cdef class _Graph:
    cdef int n, left, least
    cdef Py_ssize_t used
    cdef int[::1] pool
    cdef Py_ssize_t[::1] start
    cdef int[:, ::1] table
    cdef int* length  # of the list in the pool
    cdef int* elements  # how many of them are elements
    cdef int* weight  # the nodes that this one stands for, or 0 once it is gone
    cdef int* degree  # for an element: the weight of its nodes, or 0 once it is absorbed
    cdef int* head  # of the doubly linked list of each degree
    cdef int* after
    cdef int* before
    cdef int* member  # the next in the ring of nodes that are eliminated together
    cdef int* mark  # the last pivot that reached this node or element
    cdef int* outside  # the weight of an element's nodes that the pivot does not reach
    cdef int* bucket  # the first node with this hash
    cdef int* twin  # the last node that was found to list this one

    def __cinit__(self, const int[::1] start, const int[::1] index):
        cdef int i, n = start.shape[0] - 1
        self.n, self.used = n, index.shape[0]
        self.pool = np.resize(index, 2 * self.used + 2 * n + 1)
        self.start = np.array(start, dtype=np.intp)
        self.table = np.full((12, n + 1), -1, dtype=np.intc)
        self.length, self.elements = &self.table[0, 0], &self.table[1, 0]
        self.weight, self.degree = &self.table[2, 0], &self.table[3, 0]
        self.head, self.after, self.before = &self.table[4, 0], &self.table[5, 0], &self.table[6, 0]
        self.member, self.mark = &self.table[7, 0], &self.table[8, 0]
        self.outside, self.bucket = &self.table[9, 0], &self.table[10, 0]
        self.twin = &self.table[11, 0]
        for i in range(n):
            self.length[i] = self.degree[i] = start[i + 1] - start[i]
            self.elements[i], self.weight[i], self.member[i] = 0, 1, i

    cdef order(self):
        cdef int i, p, done = 0, last = self.n
        cdef int[::1] order = np.zeros(self.n, dtype=np.intc)
        for i in range(self.n - 1, -1, -1):
            if self.length[i] > 16 + 10 * sqrt(self.n):  # each step would scan it, so it goes last
                last -= 1
                order[last], self.weight[i] = i, 0
            else:
                self.degree[i] = min(self.degree[i], self.n)
                self.link(i)
        self.left = last
        while done < last:
            while self.head[self.least] < 0:
                self.least += 1
            i = p = self.head[self.least]
            self.eliminate(p)
            while True:
                order[done], i = i, self.member[i]
                done += 1
                if i == p:
                    break
        return np.asarray(order)

    cdef inline void link(self, int i) noexcept:
        cdef int first = self.head[self.degree[i]]
        self.head[self.degree[i]], self.after[i], self.before[i] = i, first, -1
        if first >= 0:
            self.before[first] = i
        self.least = min(self.least, self.degree[i])

    cdef inline void unlink(self, int i) noexcept:
        if self.after[i] >= 0:
            self.before[self.after[i]] = self.before[i]
        if self.before[i] >= 0:
            self.after[self.before[i]] = self.after[i]
        else:
            self.head[self.degree[i]] = self.after[i]

    cdef inline void join(self, int i, int j) noexcept:
        """Eliminate j together with i."""
        self.member[i], self.member[j] = self.member[j], self.member[i]
        self.weight[j] = 0

    cdef int eliminate(self, int p) except -1:
        cdef int i, e, k, t, count, size = 0
        if self.used + self.n > self.pool.shape[0]:
            self.pool = np.resize(self.pool, 2 * self.pool.shape[0])
        cdef int* pool = &self.pool[0]
        cdef int* reach = pool + self.used
        self.unlink(p)
        self.left -= self.weight[p]
        self.weight[p] = 0
        count = self.gather(p, reach)
        for k in range(count):
            i = reach[k]
            for t in range(self.elements[i]):
                e = pool[self.start[i] + t]
                if self.mark[e] != p:
                    self.mark[e], self.outside[e] = p, self.degree[e]
                self.outside[e] -= self.weight[i]
        for k in range(count):
            self.prune(reach[k], p)
        for k in range(count):
            if self.weight[reach[k]]:
                self.merge_twins(self.before[reach[k]])
        t = 0
        for k in range(count):
            if self.weight[reach[k]]:
                size += self.weight[reach[k]]
                reach[t] = reach[k]
                t += 1
        for k in range(t):
            i = reach[k]
            self.degree[i] = min(self.degree[i] + size, self.left) - self.weight[i]
            self.link(i)
        self.start[p], self.length[p], self.degree[p] = self.used, t, size
        self.used += t
        return 0

    cdef int gather(self, int p, int* reach) noexcept:
        """List the neighbours of p, and absorb its elements."""
        cdef int* own = &self.pool[self.start[p]]
        cdef int* nodes
        cdef int i, k, t, length, count = 0
        for t in range(self.elements[p] + 1):
            if t < self.elements[p]:
                nodes, length = &self.pool[self.start[own[t]]], self.length[own[t]]
                self.degree[own[t]] = 0
            else:
                nodes, length = own + t, self.length[p] - t
            for k in range(length):
                i = nodes[k]
                if self.weight[i] and self.mark[i] != p:
                    self.mark[i], reach[count] = p, i
                    count += 1
                    self.unlink(i)
        return count

    cdef void prune(self, int i, int p) noexcept:
        """Drop from the list of i what the element p covers, and bound its degree outside p."""
        cdef int* own = &self.pool[self.start[i]]
        cdef int j, k, elements, kept = 0
        cdef long long degree = 0
        cdef unsigned int key = 0
        for k in range(self.elements[i]):
            j = own[k]
            if self.outside[j] > 0:
                degree, key, own[kept] = degree + self.outside[j], key + j, j
                kept += 1
            else:
                self.degree[j] = 0
        elements = kept
        for k in range(self.elements[i], self.length[i]):
            j = own[k]
            if self.weight[j] and self.mark[j] != p:
                degree, key, own[kept] = degree + self.weight[j], key + j, j
                kept += 1
        if kept == 0:
            self.left -= self.weight[i]
            self.join(p, i)
            return
        own[kept] = own[elements]  # there is room: the entry that led from p to i has gone
        own[elements] = p
        self.elements[i], self.length[i] = elements + 1, kept + 1
        self.degree[i] = min(self.degree[i], degree)
        self.before[i] = key % self.n  # out of the degree lists, the links are free for the hash
        self.after[i], self.bucket[self.before[i]] = self.bucket[self.before[i]], i

    cdef void merge_twins(self, int key) noexcept:
        """Nodes with the same list are eliminated together."""
        cdef int j, k, i = self.bucket[key]
        cdef int* own
        self.bucket[key] = -1
        while i >= 0 and self.after[i] >= 0:
            j = self.after[i] if self.weight[i] else -1
            own = &self.pool[self.start[i]]
            for k in range(self.length[i]):
                self.twin[own[k]] = i
            while j >= 0:
                if self.weight[j] and self.length[j] == self.length[i] and self.lists_only(j, i):
                    self.weight[i] += self.weight[j]
                    self.join(i, j)
                j = self.after[j]
            for k in range(self.length[i]):
                self.twin[own[k]] = -1
            i = self.after[i]

    cdef bint lists_only(self, int j, int i) noexcept:
        cdef int k
        for k in range(self.length[j]):
            if self.twin[self.pool[self.start[j] + k]] != i:
                return False
        return True
