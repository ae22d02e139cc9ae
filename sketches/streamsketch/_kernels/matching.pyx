"""One greedy matching for each weight class, in one list of edges.

``index`` is an open-addressing table of 1 + (2 · edge + end), keyed by vertex and class.

Each stored end has a price, and every edge of the stream is either paid for by the prices of its
two vertices or counted as lost. No matching outweighs the prices and the losses together (they
solve the dual linear program), which gives the upper bound. An end starts at half its edge's
weight, and rises to the weight of an edge that it turns away.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from streamsketch._kernels.hash cimport mix64

import numpy as np

cdef struct Edge:
    uint64_t vertices[2]
    double weight
    double prices[2]

cdef struct Totals:
    double floor  # a power of two, below which edges are dropped
    double lost_edges, lost_weight

cdef struct Graph:
    Edge *edges
    int32_t *index
    uint64_t mask
    Py_ssize_t size

cdef struct Vertex:
    uint64_t name
    double price, share
    bint matched


cdef inline uint64_t class_of(double weight) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &weight, 8)
    return bits >> 52


cdef inline double class_floor(double weight) noexcept nogil:
    cdef uint64_t bits = class_of(weight) << 52
    memcpy(&weight, &bits, 8)
    return weight


cdef inline double share(const Edge *edge, int end) noexcept nogil:
    """An end's price if all weights were 1."""
    return 1.0 if edge.prices[end] >= class_floor(edge.weight) else 0.5


cdef inline int32_t *locate(const Graph *g, uint64_t vertex, double weight) noexcept nogil:
    cdef uint64_t wanted = class_of(weight), at = mix64(vertex + wanted) & g.mask
    cdef const Edge *edge
    while g.index[at]:
        edge = g.edges + ((g.index[at] - 1) >> 1)
        if edge.vertices[(g.index[at] - 1) & 1] == vertex and class_of(edge.weight) == wanted:
            break
        at = (at + 1) & g.mask
    return g.index + at


cdef inline double *price_of(const Graph *g, uint64_t vertex, double weight) noexcept nogil:
    cdef int32_t entry = locate(g, vertex, weight)[0] - 1
    return NULL if entry < 0 else &g.edges[entry >> 1].prices[entry & 1]


cdef inline void append(Graph *g, Edge edge) noexcept nogil:
    cdef int end
    cdef int32_t *slot
    g.edges[g.size] = edge
    for end in range(2):
        slot = locate(g, edge.vertices[end], edge.weight)
        if not slot[0]:
            slot[0] = 1 + 2 * g.size + end
    g.size += 1


cdef inline void lose(Totals *totals, const Edge *edge, int end) noexcept nogil:
    totals.lost_edges += share(edge, end)
    totals.lost_weight += edge.prices[end]


cdef void rebuild(Graph *g, Totals *totals) noexcept nogil:
    cdef Py_ssize_t i, size = g.size
    memset(g.index, 0, 4 * (g.mask + 1))
    g.size = 0
    for i in range(size):
        if g.edges[i].weight >= totals.floor:
            append(g, g.edges[i])
        else:
            lose(totals, g.edges + i, 0)
            lose(totals, g.edges + i, 1)


cdef inline Graph graph(uint8_t[::1] edges, int32_t[::1] index, Py_ssize_t size) noexcept:
    return Graph(<Edge *>&edges[0], &index[0], index.shape[0] - 1, size)


def reindex(uint8_t[::1] edges, int32_t[::1] index, Py_ssize_t size, double[::1] sums):
    """Drop the edges below the floor, and fill ``index``. Returns the new size."""
    cdef Graph g = graph(edges, index, size)
    with nogil:
        rebuild(&g, <Totals *>&sums[0])
    return g.size


def add(uint8_t[::1] edges, int32_t[::1] index, Py_ssize_t size, double[::1] sums,
        Py_ssize_t capacity, double cutoff, const uint64_t[::1] left, const uint64_t[::1] right,
        uint64_t right_salt, const double[::1] weights, Py_ssize_t start):
    """Add valid edges from ``start`` until the arrays must grow. Returns the size and the stop."""
    cdef Graph g = graph(edges, index, size)
    cdef Totals *totals = <Totals *>&sums[0]
    cdef Py_ssize_t i = start, room = edges.shape[0] // sizeof(Edge)
    cdef bint weighted = weights is not None
    cdef Edge edge
    cdef double *first
    cdef double *second
    with nogil:
        while i < left.shape[0] and (g.size < room or room == capacity):
            edge.vertices[0], edge.vertices[1] = left[i], right[i] ^ right_salt
            edge.weight = weights[i] if weighted else 1.0
            i += 1
            if edge.weight * cutoff >= 2 * totals.floor:
                totals.floor = class_floor(edge.weight * cutoff)
                rebuild(&g, totals)
            first = price_of(&g, edge.vertices[0], edge.weight)
            second = price_of(&g, edge.vertices[1], edge.weight)
            if first or second:
                if (first[0] if first else 0) + (second[0] if second else 0) < edge.weight:
                    (first if first else second)[0] = edge.weight
            elif g.size < room and edge.weight >= totals.floor:
                edge.prices[0] = edge.prices[1] = edge.weight / 2
                append(&g, edge)
            else:
                totals.lost_edges += 1
                totals.lost_weight += edge.weight
    return g.size, i


def absorb(uint8_t[::1] edges, int32_t[::1] index, Py_ssize_t size, double[::1] sums,
           const uint8_t[::1] others):
    """Add another sketch's edges, keeping each that brings a new vertex. Returns the new size."""
    cdef Graph g = graph(edges, index, size)
    cdef Totals *totals = <Totals *>&sums[0]
    cdef Py_ssize_t i, room = edges.shape[0] // sizeof(Edge)
    cdef int end
    cdef const Edge *edge
    cdef double *prices[2]
    with nogil:
        for i in range(others.shape[0] // sizeof(Edge)):
            edge = <const Edge *>&others[0] + i
            for end in range(2):
                prices[end] = price_of(&g, edge.vertices[end], edge.weight)
            if not (prices[0] and prices[1]) and g.size < room and edge.weight >= totals.floor:
                append(&g, edge[0])
                continue
            for end in range(2):
                if prices[end]:
                    prices[end][0] = max(prices[end][0], edge.prices[end])
                else:
                    lose(totals, edge, end)
    return g.size


def combine(const uint8_t[::1] edges, const int64_t[::1] order, Py_ssize_t slots):
    """Match greedily in ``order``: the edges and the weight taken, and the prices of each."""
    cdef uint8_t[::1] memory = np.zeros(slots * sizeof(Vertex), np.uint8)
    cdef Vertex *table = <Vertex *>&memory[0]
    cdef Vertex *ends[2]
    cdef const Edge *edge
    cdef Py_ssize_t i, taken = 0
    cdef uint64_t at, mask = slots - 1
    cdef int end
    cdef double weight = 0, shares = 0, prices = 0
    with nogil:
        for i in range(order.shape[0]):
            edge = <const Edge *>&edges[0] + order[i]
            for end in range(2):
                at = mix64(edge.vertices[end]) & mask
                while table[at].share and table[at].name != edge.vertices[end]:
                    at = (at + 1) & mask
                ends[end] = table + at
                table[at].name = edge.vertices[end]
                table[at].share = max(table[at].share, share(edge, end))
                table[at].price = max(table[at].price, edge.prices[end])
            if not (ends[0].matched or ends[1].matched):
                ends[0].matched = ends[1].matched = True
                taken += 1
                weight += edge.weight
        for i in range(slots):
            shares += table[i].share
            prices += table[i].price
    return taken, weight, shares, prices
