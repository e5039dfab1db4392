# The loops behind `Rows.aggregates` and `Rows.contracted`.

cdef struct Grouping:
    const Sparse* a
    int* group
    double* least  # for each node, the entry of L from which an edge is strong enough for it
    double strength
    int first[MOST_PARTS + 1]


cdef void _aggregate(void* context, int part) noexcept nogil:
    """Number this part's aggregates from 0, and leave their count in `first[part + 1]`."""
    cdef Grouping* job = <Grouping*>context
    cdef const Sparse* a = job.a
    cdef int* group = job.group
    cdef double* least = job.least
    cdef int i, j, k, best, count = 0, low = a.first[part], high = a.first[part + 1]
    cdef double heaviest  # as an entry of L, it is negative
    cdef bint is_strong, has_strong, is_taken
    for i in range(low, high):
        heaviest = 0
        for k in range(a.start[i], a.start[i + 1]):
            heaviest = min(heaviest, a.value[k])
        least[i] = min(job.strength * heaviest, -DBL_MIN)
        group[i] = FREE if heaviest <= -DBL_MIN else ALONE
    for i in range(low, high):
        if group[i] != FREE:
            continue
        has_strong = is_taken = False
        for k in range(a.start[i], a.start[i + 1]):
            j = a.index[k]
            if low <= j < high:
                is_strong = a.value[k] <= min(least[i], least[j])
                has_strong |= is_strong
                is_taken |= is_strong & (group[j] != FREE)
        if has_strong and not is_taken:
            for k in range(a.start[i], a.start[i + 1]):
                j = a.index[k]
                if low <= j < high and a.value[k] <= min(least[i], least[j]):
                    group[j] = count
            group[i] = count
            count += 1
    # The rest join a neighbour's. They are marked below ALONE meanwhile, so that no chains grow.
    for i in range(low, high):
        if group[i] == FREE:
            best, heaviest = FREE, 0
            for k in range(a.start[i], a.start[i + 1]):
                j = a.index[k]
                if low <= j < high and a.value[k] < heaviest and group[j] >= 0:
                    best, heaviest = group[j], a.value[k]
            if heaviest <= least[i]:
                group[i] = ALONE - 1 - best
    # A node with no such neighbour follows one that has joined, or else stays by itself.
    for i in range(low, high):
        if group[i] == FREE:
            best, heaviest = FREE, least[i]
            for k in range(a.start[i], a.start[i + 1]):
                j = a.index[k]
                if low <= j < high and a.value[k] <= heaviest and group[j] < ALONE:
                    best, heaviest = ALONE - 1 - group[j], a.value[k]
            group[i] = count if best == FREE else best
            count += best == FREE
    job.first[part + 1] = count


cdef void _number(void* context, int part) noexcept nogil:
    cdef Grouping* job = <Grouping*>context
    cdef int i, own, offset = job.first[part], spare = job.first[job.a.parts] + part
    for i in range(job.a.first[part], job.a.first[part + 1]):
        own = job.group[i]
        job.group[i] = spare if own == ALONE else offset + max(own, ALONE - 1 - own)


cdef struct Contraction:
    const Sparse* a
    const int* group
    double scale
    int* length  # of each new row
    int* index
    double* value
    int* head  # each aggregate's first member
    int* following  # each node's next fellow member
    int* place  # for each part, where the edge to each aggregate was last written
    int first[MOST_PARTS + 1]


cdef void _contract(void* context, int part) noexcept nogil:
    cdef Contraction* job = <Contraction*>context
    cdef const Sparse* a = job.a
    cdef int count = job.first[a.parts]
    cdef int* place = job.place + <Py_ssize_t>part * count
    cdef int i, k, own, other, used, begun
    for i in range(a.first[part + 1] - 1, a.first[part] - 1, -1):
        if job.group[i] < count:
            job.following[i] = job.head[job.group[i]]
            job.head[job.group[i]] = i
    used = a.start[a.first[part]]
    for own in range(job.first[part], job.first[part + 1]):
        begun, i = used, job.head[own]
        while i != FREE:
            for k in range(a.start[i], a.start[i + 1]):
                other = job.group[a.index[k]]
                if other == own or other >= count:
                    continue
                if place[other] < begun:
                    place[other], job.index[used], job.value[used] = used, other, 0
                    used += 1
                job.value[place[other]] += job.scale * a.value[k]
            i = job.following[i]
        job.length[own] = used - begun
