# The passes over one part's rows from which `iterations.pyx` builds its steps. The matrix is
# A = D − L − Lᵀ − C, where L holds the edges within parts and C those between them.

cdef enum Pass:
    SWEEP_START, SWEEP_BACKWARD, SWEEP_CROSS, SWEEP_FORWARD, SWEEP_RESIDUAL, SWEEP_END
    CG_PRODUCT, CG_CROSS, CG_UPDATE
    PRESMOOTH, RESTRICT, PROLONG, POSTSMOOTH

cdef struct State:
    const Part* part
    int parts
    int width
    Pass current
    const double* inverse  # of the pivots: those of an incomplete factor, or else D
    const double* diagonal  # D, where the pivots differ from it
    const void* rhs
    void* x
    void* r
    void* p
    void* q
    void* t
    void* z
    Four alpha, beta
    Four sums[MOST_PARTS][2]  # each part's share of the inner products that a pass takes
    const int* group  # each node's aggregate
    int coarse_first[MOST_PARTS + 1]
    State* coarse
    int coarse_steps
    bint fresh  # whether no step has been taken


cdef inline void _report(State* s, int part, int which, lanes total) noexcept nogil:
    (<lanes*>&s.sums[part][which])[0] = total


# The rows are read by a cursor `k` that runs on from one to the next, up (`way` = 1) or down (−1).

cdef inline lanes _gathered(
    const Part* a, Py_ssize_t* k, Py_ssize_t i, int way, lanes total, const lanes* x
) noexcept nogil:
    """total + (Lx)ᵢ, but for the edge to i − 1."""
    cdef Py_ssize_t end = a.start[i + 1] if way > 0 else a.start[i] - 1
    while k[0] != end:
        if a.prefetches:
            prefetch(x + a.index[k[0] + way * AHEAD])
        total = plus(total, a.weight[k[0]], x[a.index[k[0]]])
        k[0] += way
    return total


cdef inline void _scatter(
    const Part* a, Py_ssize_t* k, Py_ssize_t i, int way, lanes own, lanes* x
) noexcept nogil:
    """x += `own` times row i of L, likewise."""
    cdef Py_ssize_t end = a.start[i + 1] if way > 0 else a.start[i] - 1
    while k[0] != end:
        if a.prefetches:
            prefetch(x + a.index[k[0] + way * AHEAD])
        x[a.index[k[0]]] = plus(x[a.index[k[0]]], a.weight[k[0]], own)
        k[0] += way


cdef inline lanes _cross(
    const Part* a, int begin, int end, lanes* target, double sign, lanes* source
) noexcept nogil:
    """target += sign·C·source, for a range of C's entries. Returns sign·sourceᵀC·source there."""
    cdef lanes flow, total = zero(target)
    cdef Py_ssize_t k
    for k in range(begin, end):
        if a.prefetches:
            prefetch(source + a.far[min(k + AHEAD, end - 1)])
        flow = times(sign * a.across[k], source[a.far[k]])
        target[a.near[k]] = plus(target[a.near[k]], 1, flow)
        total = plus_each(total, flow, source[a.near[k]])
    return total


cdef inline void _clear(const Part* a, lanes* vector) noexcept nogil:
    memset(vector + a.low, 0, (a.high - a.low) * sizeof(lanes))


cdef inline void _copy(const Part* a, lanes* target, const void* source) noexcept nogil:
    memcpy(target + a.low, <lanes*>source + a.low, (a.high - a.low) * sizeof(lanes))


cdef inline void _step(const Part* a, lanes* x, Four lengths, const void* direction) noexcept nogil:
    cdef lanes alpha = (<lanes*>&lengths)[0]
    cdef Py_ssize_t i
    for i in range(a.low, a.high):
        x[i] = plus_each(x[i], alpha, (<lanes*>direction)[i])


# An incomplete factor in the form of Eisenstat (1981). With the pivots E and F = E − L, CG runs on
# F⁻¹AF⁻ᵀ, whose product with p is t + F⁻¹q for t = F⁻ᵀp and q = p − (2E − D)t − Ct. The two sweeps
# thus replace the product with A. `z` is E times that system's residual, and `t` starts at zero.
# Here L also has the edges between waves, since one wave ends before the next begins. The
# weights of the edges left in C are added to the diagonals of both D and C, which keeps them from
# raising the spectrum (the ℓ1 smoother of Baker, Falgout, Kolev and Yang, 2011).

cdef void _sweep_backward(State* s, int part, lanes* t) noexcept nogil:
    """p = z + βp, then t and q but for C. Reports tᵀAt likewise."""
    cdef Part a = s.part[part]
    cdef lanes* p = <lanes*>s.p
    cdef lanes* q = <lanes*>s.q
    cdef lanes* z = <lanes*>s.z
    cdef const double* inverse = s.inverse
    cdef lanes direction, total, own, rest, beta = (<lanes*>&s.beta)[0]
    cdef lanes carried = zero(t), curvature = zero(t)
    cdef const double* diagonal = s.diagonal
    cdef Py_ssize_t i, k = a.start[a.high] - 1
    _cross(&a, a.later, a.crossings, t, 1, t)
    for i in range(a.high - 1, a.low - 1, -1):
        direction = plus_each(z[i], beta, p[i])
        total = plus(plus(direction, 1, t[i]), 1, carried)
        carried = times(a.previous[i] * inverse[i], total)
        own, rest = times(inverse[i], total), plus(direction, diagonal[i] * inverse[i] - 2, total)
        p[i], t[i], q[i] = direction, own, rest
        curvature = plus_each(curvature, own, plus(direction, 1, rest))
        _scatter(&a, &k, i, -1, own, t)
    _report(s, part, 0, curvature)


cdef lanes _sweep_cross(const Part* a, lanes* q, lanes* t) noexcept nogil:
    """q −= Ct. Returns −tᵀCt."""
    cdef lanes flow, total = zero(q)
    cdef Py_ssize_t k
    for k in range(a.level, a.later):
        flow = times(-a.across[k], plus(t[a.far[k]], 1, t[a.near[k]]))
        q[a.near[k]] = plus(q[a.near[k]], 1, flow)
        total = plus_each(total, flow, t[a.near[k]])
    return total


cdef void _sweep_forward(State* s, int part, lanes* t) noexcept nogil:
    """Solve with F in place of q, step by α, and clear t. Reports zᵀE⁻¹z."""
    cdef Part a = s.part[part]
    cdef lanes* x = <lanes*>s.x
    cdef lanes* q = <lanes*>s.q
    cdef lanes* z = <lanes*>s.z
    cdef const double* inverse = s.inverse
    cdef lanes alpha = (<lanes*>&s.alpha)[0]
    cdef lanes total, own, left, back = times(-1, alpha), last = zero(t), product = zero(t)
    cdef Py_ssize_t i, k = a.start[a.low]
    _cross(&a, 0, a.level, q, 1, q)
    for i in range(a.low, a.high):
        total, own = _gathered(&a, &k, i, 1, q[i], q), t[i]
        left = plus(plus(total, a.previous[i], last), 1 / inverse[i], own)
        last = plus(times(inverse[i], total), a.previous[i] * inverse[i], last)
        left = plus_each(z[i], back, left)
        x[i] = plus_each(x[i], alpha, own)
        product = plus_each(product, left, times(inverse[i], left))
        q[i], z[i], t[i] = last, left, zero(t)
    _report(s, part, 0, product)


cdef void _sweep_residual(State* s, int part, lanes* r) noexcept nogil:
    """r = FE⁻¹z, the residual of Ax = b."""
    cdef Part a = s.part[part]
    cdef lanes* z = <lanes*>s.z
    cdef lanes* scaled = <lanes*>s.t
    cdef lanes last = zero(r)
    cdef Py_ssize_t i, k = a.start[a.low]
    for i in range(a.low, a.high):
        r[i] = _gathered(&a, &k, i, 1, plus(z[i], a.previous[i], last), scaled)
        scaled[i] = last = times(-s.inverse[i], z[i])
    _clear(&a, scaled)
    for k in range(a.level):
        r[a.near[k]] = plus(r[a.near[k]], -a.across[k] * s.inverse[a.far[k]], z[a.far[k]])


# Flexible CG (Notay, 2000), where z is the preconditioned residual and q = Ap.

cdef void _cg_product(State* s, int part, lanes* p) noexcept nogil:
    """p = z + βp, then q but for C. Reports pᵀq likewise, and pᵀr."""
    cdef Part a = s.part[part]
    cdef lanes* q = <lanes*>s.q
    cdef lanes* r = <lanes*>s.r
    cdef lanes* z = <lanes*>s.z
    cdef const double* inverse = s.inverse
    cdef lanes own, earlier, image, beta = (<lanes*>&s.beta)[0]
    cdef lanes last = zero(p), curvature = zero(p), slope = zero(p)
    cdef bint fresh = s.fresh
    cdef Py_ssize_t i, j, end, k = a.start[a.low]
    for i in range(a.low, a.high):
        own = z[i] if fresh else plus_each(z[i], beta, p[i])
        earlier, end = times(a.previous[i], last), a.start[i + 1]
        if i > a.low:
            q[i - 1] = plus(image, -a.previous[i], own)
        while k < end:
            j = a.index[k]
            earlier = plus(earlier, a.weight[k], p[j])
            q[j] = plus(q[j], -a.weight[k], own)
            k += 1
        image = plus(times(1 / inverse[i], own), -1, earlier)
        curvature = plus_each(curvature, own, plus(image, -1, earlier))
        slope = plus_each(slope, own, r[i])
        p[i] = last = own
    if a.high > a.low:
        q[a.high - 1] = image
    _report(s, part, 0, curvature)
    _report(s, part, 1, slope)


# A multigrid cycle from r to z, with a Gauss–Seidel sweep each way, and t as its running iterate.

cdef void _presmooth(State* s, int part, lanes* t) noexcept nogil:
    """t = (D − L)⁻¹r, and in z its residual but for C, which is Lᵀt."""
    cdef Part a = s.part[part]
    cdef lanes* r = <lanes*>s.r
    cdef lanes* z = <lanes*>s.z
    cdef const double* inverse = s.inverse
    cdef lanes total, last = zero(t)
    cdef Py_ssize_t i, read = a.start[a.low], written = read
    a.prefetches = False  # where multigrid helps, neighbours are near in memory
    for i in range(a.low, a.high):
        total = _gathered(&a, &read, i, 1, r[i], t)
        t[i] = last = plus(times(inverse[i], total), a.previous[i] * inverse[i], last)
        if i > a.low:
            z[i - 1] = times(a.previous[i], last)
        _scatter(&a, &written, i, 1, last, z)
    if a.high > a.low:
        z[a.high - 1] = zero(t)


cdef void _restrict(State* s, int part, lanes* z) noexcept nogil:
    cdef lanes* coarse = <lanes*>s.coarse.r
    cdef const int* group = s.group
    cdef Py_ssize_t i
    _cross(&s.part[part], 0, s.part[part].crossings, z, 1, <lanes*>s.t)
    for i in range(s.coarse_first[part], s.coarse_first[part + 1]):
        coarse[i] = zero(z)
    for i in range(s.part[part].low, s.part[part].high):
        coarse[group[i]] = plus(coarse[group[i]], 1, z[i])


cdef void _prolong(State* s, int part, lanes* t) noexcept nogil:
    cdef lanes* coarse = <lanes*>s.coarse.x
    cdef const int* group = s.group
    cdef Py_ssize_t i
    for i in range(s.part[part].low, s.part[part].high):
        t[i] = plus(t[i], 1, coarse[group[i]])


cdef void _postsmooth(State* s, int part, lanes* z) noexcept nogil:
    """z = (D − Lᵀ)⁻¹(r + Lt + Ct). Reports zᵀq."""
    cdef Part a = s.part[part]
    cdef lanes* t = <lanes*>s.t
    cdef lanes* q = <lanes*>s.q
    cdef const double* inverse = s.inverse
    cdef lanes total, own, carried = zero(z), overlap = zero(z)
    cdef Py_ssize_t i, read = a.start[a.high] - 1, written = read
    _copy(&a, z, s.r)
    _cross(&a, 0, a.crossings, z, 1, t)
    a.prefetches = False
    for i in range(a.high - 1, a.low - 1, -1):
        total = plus(z[i], a.previous[i], t[max(i - 1, a.low)])
        total = plus(_gathered(&a, &read, i, -1, total, t), 1, carried)
        carried = times(a.previous[i] * inverse[i], total)
        z[i] = own = times(inverse[i], total)
        overlap = plus_each(overlap, own, q[i])
        _scatter(&a, &written, i, -1, own, z)
    _report(s, part, 0, overlap)


cdef void _pass(State* s, int part, lanes* _) noexcept nogil:
    cdef const Part* a = &s.part[part]
    if s.current == SWEEP_START:
        _clear(a, <lanes*>s.x)
        _clear(a, <lanes*>s.p)
        _clear(a, <lanes*>s.t)
        _clear(a, <lanes*>s.z)
        _copy(a, <lanes*>s.q, s.rhs)
        _sweep_forward(s, part, <lanes*>s.t)
    elif s.current == SWEEP_BACKWARD:
        _sweep_backward(s, s.parts - 1 - part, <lanes*>s.t)
    elif s.current == SWEEP_CROSS:
        _report(s, part, 0, _sweep_cross(a, <lanes*>s.q, <lanes*>s.t))
    elif s.current == SWEEP_FORWARD:
        _sweep_forward(s, part, <lanes*>s.t)
    elif s.current == SWEEP_RESIDUAL:
        _sweep_residual(s, part, <lanes*>s.q)
    elif s.current == SWEEP_END:
        _step(a, <lanes*>s.x, s.alpha, s.t)
    elif s.current == CG_PRODUCT:
        _cg_product(s, part, <lanes*>s.p)
    elif s.current == CG_CROSS:
        _report(s, part, 0, _cross(a, 0, a.crossings, <lanes*>s.q, -1, <lanes*>s.p))
    elif s.current == CG_UPDATE:
        if s.fresh:
            _clear(a, <lanes*>s.x)
        _step(a, <lanes*>s.x, s.alpha, s.p)
        _step(a, <lanes*>s.r, times(-1, s.alpha), s.q)
    elif s.current == PRESMOOTH:
        _presmooth(s, part, <lanes*>s.t)
    elif s.current == RESTRICT:
        _restrict(s, part, <lanes*>s.z)
    elif s.current == PROLONG:
        _prolong(s, part, <lanes*>s.t)
    else:
        _postsmooth(s, part, <lanes*>s.z)


cdef widest _task(void* context, int part) noexcept nogil:
    cdef State* s = <State*>context
    if s.width == 1:
        _pass(s, part, <One*>NULL)
    elif s.width == 2:
        _pass(s, part, <Two*>NULL)
    else:
        _pass(s, part, <Four*>NULL)
