# The changing graph of `elimination.pyx`. A node's list may hold parallel edges, and edges to nodes
# that are gone, until it is tidied: removing them at once would take a hub quadratic time.

cdef enum:
    KEPT = 1
    BORDER = 2
    GONE = 4
    SLACK = 3  # spare places in a new list
    SHORT = 48  # the longest list that a quadratic sort is the quickest on
    MOST_CHUNKS = 64  # each is half as large as all before it, so these outlast any memory

cdef packed struct Edge:
    int node
    double weight

cdef struct Node:
    Edge* edge
    int count, room
    int degree  # counting parallel edges
    bint touched  # since it was last tidied

cdef struct Pivot:
    double inverse
    int node

# An entry of the factor. They form one flat list, so that substitution has no inner loop to leave.
cdef struct Link:
    int pivot, node
    double share  # the edge's weight over the pivot

cdef struct Chunk:
    Link* link
    Py_ssize_t count, room

cdef struct Arena:
    Edge* free
    Py_ssize_t left, total

# What belongs to one part.
cdef struct Share:
    int* waiting  # the nodes not yet eliminated
    int count, eligible
    int cursor, passed  # a sweep has looked at `cursor` of them, and left `passed`; −1 ends it
    Pivot* pivot
    int pivots
    Py_ssize_t entries
    Py_ssize_t least  # entries to allocate at once
    Arena lists
    Chunk chunk[MOST_CHUNKS]
    int chunks
    double* tail
    int tail_room
    uint64_t random
    bint failed
    char padding[64]  # so that threads share no cache line

cdef struct Graph:
    const Sparse* source
    void* owner
    Node* node
    unsigned char* state
    double* surplus
    int* place
    int* waiting
    int first, limit, exact
    Share share[MOST_PARTS + 1]


cdef inline Edge* _edges(Graph* g, Share* s, Py_ssize_t count) noexcept nogil:
    """Room for `count` edges, or NULL once memory has run out."""
    cdef Arena* arena = &s.lists
    cdef Py_ssize_t more
    if count >= arena.left:
        more = max(count + 1, s.least, arena.total // 4)
        arena.free = <Edge*>_allocate(g, s, more * sizeof(Edge), False)
        if arena.free == NULL:
            arena.left = 0
            return NULL
        arena.left, arena.total = more, arena.total + more
    arena.free += count
    arena.left -= count
    return arena.free - count


cdef inline Link* _links(Graph* g, Share* s, Py_ssize_t count) noexcept nogil:
    """The same for the factor's next entries."""
    cdef Chunk* chunk = &s.chunk[max(s.chunks - 1, 0)]
    if chunk.count + count >= chunk.room:
        chunk = &s.chunk[s.chunks]
        chunk.room = max(count + 1, s.least, s.entries // 2)
        chunk.link = <Link*>_allocate(g, s, chunk.room * sizeof(Link), True)
        if chunk.link == NULL:
            return NULL
        s.chunks += 1
    chunk.count += count
    return chunk.link + chunk.count - count


cdef void _load(void* context, int part) noexcept nogil:
    cdef Graph* g = <Graph*>context
    cdef const Sparse* a = g.source
    cdef Share* s = &g.share[part]
    cdef int i, j, k, count, room, low = a.first[part], high = a.first[part + 1]
    cdef bint border
    cdef Edge* edge
    for i in range(low, high):
        room = a.start[i + 1] - a.start[i] + SLACK
        edge, count, border = _edges(g, s, room), 0, False
        if edge == NULL:
            return
        for k in range(a.start[i], a.start[i + 1]):
            j = a.index[k]
            _put(&edge[count], j, -a.value[k])
            count += (a.value[k] < 0) & (j != i)
            border |= (j < low) | (j >= high)
        g.node[i] = Node(edge, count, room, count, 0)
        g.state[i] |= BORDER * border
        g.place[i], s.waiting[i - low] = 0, i
        s.eligible += not g.state[i]


cdef inline void _put(Edge* edge, int node, double weight) noexcept nogil:
    """Field by field: a copy of the packed whole could not be forwarded to the next load."""
    edge.node, edge.weight = node, weight


cdef inline void _tidy(Graph* g, int i) noexcept nogil:
    """Drop the edges to nodes that are gone, and merge parallel ones."""
    cdef Node* node = &g.node[i]
    cdef Edge* edge = node.edge
    cdef int* place = g.place
    cdef int j, k, count = 0
    if not node.touched or not _drop_gone(g, node):
        node.touched = False
        return
    for k in range(node.count):
        j = edge[k].node
        # A place is left over from another list, unless it points at j.
        if place[j] < count and edge[place[j]].node == j:
            edge[place[j]].weight += edge[k].weight
        else:
            _put(&edge[count], j, edge[k].weight)
            place[j] = count
            count += 1
    node.count = node.degree = count
    node.touched = False


cdef inline bint _drop_gone(Graph* g, Node* node) noexcept nogil:
    """Returns whether there may be parallel edges, as two neighbours' last six bits agree."""
    cdef Edge* edge = node.edge
    cdef const unsigned char* state = g.state
    cdef uint64_t bit, stays, seen = 0, repeated = 0
    cdef int j, k, count = 0
    for k in range(node.count):
        j = edge[k].node
        _put(&edge[count], j, edge[k].weight)
        stays = not state[j] & GONE
        bit = stays << (j & 63)
        repeated |= seen & bit
        seen |= bit
        count += stays
    node.count = count
    return repeated != 0


cdef inline void _append(Graph* g, Share* s, int i, int j, double weight) noexcept nogil:
    cdef Node* node = &g.node[i]
    cdef Edge* longer
    if node.count == node.room:
        _drop_gone(g, node)
        if node.count >= node.room - node.room // 4:
            longer = _edges(g, s, 2 * <Py_ssize_t>node.room)
            if longer == NULL or node.room >= 2 ** 30:
                s.failed = True
                return
            memcpy(longer, node.edge, node.count * sizeof(Edge))
            node.edge, node.room = longer, 2 * node.room
    _put(&node.edge[node.count], j, weight)
    node.count += 1
    node.degree += 1


cdef inline void _connect(Graph* g, Share* s, int i, int j, double weight) noexcept nogil:
    if weight > 0:  # it may have underflowed
        _append(g, s, i, j, weight)
        _append(g, s, j, i, weight)


cdef inline double _uniform(Share* s) noexcept nogil:
    """The top bits of Knuth's linear congruential generator for MMIX."""
    s.random = s.random * 6364136223846793005ULL + 1442695040888963407ULL
    return <double><long long>(s.random >> 11) / 9007199254740992.0


cdef int _compare(const void* first, const void* second) noexcept nogil:
    cdef const Edge* a = <const Edge*>first
    cdef const Edge* b = <const Edge*>second
    return a.node - b.node if a.weight == b.weight else 1 if a.weight > b.weight else -1


cdef inline void _sort(Edge* edge, int count) noexcept nogil:
    cdef int i, k, rank
    cdef int[SHORT] node
    cdef double[SHORT] weight
    if count > SHORT:
        qsort(edge, count, sizeof(Edge), _compare)
        return
    for i in range(count):
        node[i], weight[i] = edge[i].node, edge[i].weight
    for i in range(count):  # counting the lighter ones takes no branch on the weights
        rank = 0
        for k in range(count):
            rank += (weight[k] < weight[i]) | ((weight[k] == weight[i]) & (k < i))
        _put(&edge[rank], node[i], weight[i])


cdef inline void _sample(Graph* g, Share* s, Edge* edge, int count, double inverse) noexcept nogil:
    """Join each neighbour, from the lightest up, to one heavier, drawn in proportion to weight."""
    cdef int k, other, span, half
    cdef double target
    if count >= s.tail_room:
        s.tail = <double*>_allocate(g, s, 2 * (count + <size_t>SHORT) * sizeof(double), False)
        s.tail_room = 0 if s.tail == NULL else 2 * (count + SHORT)
        if s.tail == NULL:
            return
    _sort(edge, count)
    s.tail[count] = 0
    for k in range(count - 1, 0, -1):
        s.tail[k] = s.tail[k + 1] + edge[k].weight
    for k in range(count - 1):
        target, other, span = _uniform(s) * s.tail[k + 1], k + 1, count - k - 1
        while span > 1:  # bisection for the last tail above the target
            half = span // 2
            other += half * (s.tail[other + half] > target)
            span -= half
        _connect(g, s, edge[k].node, edge[other].node, edge[k].weight * (s.tail[k + 1] * inverse))


cdef inline void _eliminate(Graph* g, Share* s, int i) noexcept nogil:
    """Eliminate a node whose list is tidy."""
    cdef Edge* edge = g.node[i].edge
    cdef int j, k, count = g.node[i].count
    cdef Link* column = _links(g, s, count)
    cdef double inverse, passed_on, pivot = g.surplus[i]
    if column == NULL:
        return
    for k in range(count):
        pivot += edge[k].weight
    inverse = 1 / pivot if pivot >= DBL_MIN else 0
    g.state[i], passed_on = GONE, g.surplus[i] * inverse
    for k in range(count):
        j = edge[k].node
        column[k] = Link(i, j, edge[k].weight * inverse)
        if passed_on > 0:
            g.surplus[j] += edge[k].weight * passed_on
        g.node[j].degree -= 1
        g.node[j].touched = True
    if count <= g.exact:
        for k in range(1, count):
            for j in range(k):
                _connect(g, s, edge[j].node, edge[k].node, edge[j].weight * column[k].share)
    else:
        _sample(g, s, edge, count, inverse)
    s.pivot[s.pivots] = Pivot(inverse, i)
    s.pivots += 1
    s.entries += count
    s.eligible -= 1


cdef void _sweep(void* context, int part) noexcept nogil:
    """Go on with a sweep, for one stretch."""
    cdef Graph* g = <Graph*>context
    cdef Share* s = &g.share[g.first + part]
    cdef Py_ssize_t work = 0
    cdef Node* node
    cdef int i
    if s.cursor < 0:
        return
    while s.cursor < s.count:
        if work > STRETCH or s.failed:
            return
        i = s.waiting[s.cursor]
        node = &g.node[i]
        s.cursor += 1
        work += 1
        # Parallel edges may hide a low degree, but are worth looking for only near the limit.
        if not g.state[i] and node.degree // 2 <= g.limit:
            work += node.count
            _tidy(g, i)
            if node.degree <= g.limit:
                _eliminate(g, s, i)
                continue
        s.waiting[s.passed] = i
        s.passed += 1
    s.count, s.cursor = s.passed, -1
