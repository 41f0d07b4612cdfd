// Mutation, crossover and repair, one row at a time, as in reference/trials.py.
enum { BINOMIAL, EXPONENTIAL };
enum { MIDPOINT, REFLECT, CLIP, REDRAW, MIX };

struct Row {
    real* out;
    const real *members, *archive, *parent, *lower, *upper, *weight;
    const i64* index;
    i64 n, terms, index_step, weight_step;
    u64 word;
    int dim, forced, length, rate, crossover, repair;
    const real* coming[5];  // of a later row: its place, its parent and three donors. Null if they are in the cache.
};

// One line of each at a time, between pieces of arithmetic. All at once they would fill the queue of misses, and stall.
INLINE void fetch_coming(const Row& row, i64 j) {
#if ON_HOST
    if (row.coming[0])
        for (const real* start : row.coming) PREFETCH(start + j);
#endif
}

INLINE const real* pool_row(const Row& row, i64 index) {
    return index < row.n ? row.members + index * row.dim : row.archive + (index - row.n) * row.dim;
}

template <class Real> INLINE Real clipped(Real x, Real lower, Real upper) {
    x = x > lower ? x : lower;
    return x < upper ? x : upper;
}

// The coordinates from j on, moved into the box.
template <int W> INLINE typename Lanes<W>::Real repaired(const Row& row, i64 j, typename Lanes<W>::Real trial, int repair) {
    typedef Lanes<W> L;
    typedef typename L::Real Real;
    Real parent = L::load(row.parent + j), lower = L::load(row.lower + j), upper = L::load(row.upper + j);
    Real bound = clipped(trial, lower, upper), midpoint = parent + (real)0.5 * (bound - parent), moved = midpoint;
    if (repair == CLIP) moved = bound;
    else if (repair == REFLECT) moved = bound + (bound - trial);
    else if (repair == REDRAW) {
        moved = lower + L::to_real(coordinate_draws<W>(row.word, row.dim + (int)j)) * (real)(1.0 / 16777216) * (upper - lower);
    } else if (repair == MIX) {
        auto draw = coordinate_draws<W>(row.word, row.dim + (int)j);
        moved = L::pick(draw < threshold((real)(2.0 / 3)), bound, bound + (bound - trial));
        moved = L::pick(draw < threshold((real)(1.0 / 3)), midpoint, moved);
    }
    return bound == trial ? trial : clipped(moved, lower, upper);
}

// With TERMS = 0, each term is looked up where it is used.
template <int TERMS> struct Donors {
    const real *base, *plus[TERMS + 1], *minus[TERMS + 1];
    real weight[TERMS + 1];
};

// The mask of the coordinates that come from the mutant. `offset` is from the forced one.
// TERMS is 1 or 2 with binomial crossover, or 0 for anything else.
template <int W, int TERMS> INLINE typename Lanes<W>::Int crossing(const Row& row, typename Lanes<W>::Word counters, typename Lanes<W>::Int offset) {
    if (TERMS || row.crossover == BINOMIAL) return (hashed<W>(counters) < row.rate) | (offset == 0);
    return (offset < 0 ? offset + row.dim : offset) < row.length;
}

// Writes the coordinates from j on, and gives the mask of those inside the box.
template <int W, int TERMS, bool TO_MIDPOINT>
INLINE typename Lanes<W>::Int cross(const Row& row, const Donors<TERMS>& donors, i64 j, typename Lanes<W>::Int crossed) {
    typedef Lanes<W> L;
    typedef typename L::Int Int;
    typename L::Real mutant = L::load(donors.base + j);
    for (int k = 0; k < TERMS; k++) mutant = mutant + donors.weight[k] * (L::load(donors.plus[k] + j) - L::load(donors.minus[k] + j));
    for (i64 k = 0; TERMS == 0 && k < row.terms; k++) {
        const real *a = pool_row(row, row.index[(2 * k + 1) * row.index_step]), *b = pool_row(row, row.index[(2 * k + 2) * row.index_step]);
        mutant = mutant + row.weight[k * row.weight_step] * (L::load(a + j) - L::load(b + j));
    }
    typename L::Real trial = L::pick(crossed, mutant, L::load(row.parent + j));
    const Int inside = (Int)(clipped(trial, L::load(row.lower + j), L::load(row.upper + j)) == trial);
    L::store(row.out + j, TO_MIDPOINT ? repaired<W>(row, j, trial, MIDPOINT) : trial);
    return inside;
}

// With TO_MIDPOINT every coordinate goes through that repair. Otherwise repair is a second pass, for rows that need one.
// The last register of a row overlaps the one before it, and both give the same values there.
// It gives whether the row needed no repair.
template <int W, int TERMS, bool TO_MIDPOINT> INLINE bool make_row(const Row& row, int lane, int lanes) {
    typedef Lanes<W> L;
    Donors<TERMS> donors;
    donors.base = pool_row(row, row.index[0]);
    for (int k = 0; k < TERMS; k++) {
        donors.plus[k] = pool_row(row, row.index[(2 * k + 1) * row.index_step]);
        donors.minus[k] = pool_row(row, row.index[(2 * k + 2) * row.index_step]);
        donors.weight[k] = row.weight[k * row.weight_step];
    }
    const int first = lane * W, step = lanes * W, leap = step * L::PARTS, last = row.dim - W;
    typename L::Word counters = draw_counters<W>(row.word, first);
    typename L::Int offset = L::count_from(first - row.forced), inside = ~typename L::Int{};
    for (i64 j = first; j < last + (W == 1); j += leap, counters += leap * COUNTER_STEP, offset += leap) {
        fetch_coming(row, j);
        const auto crossed = crossing<W, TERMS>(row, counters, offset);
        inside &= cross<W, TERMS, TO_MIDPOINT>(row, donors, j, L::part(crossed, 0));
        if (L::PARTS == 2 && j + W < last) inside &= cross<W, TERMS, TO_MIDPOINT>(row, donors, j + W, L::part(crossed, 1));
    }
    if (W > 1) {
        fetch_coming(row, row.dim - 1);
        const auto crossed = crossing<W, TERMS>(row, draw_counters<W>(row.word, last), L::count_from(last - row.forced));
        inside &= cross<W, TERMS, TO_MIDPOINT>(row, donors, last, L::part(crossed, 0));
    }
    if (TO_MIDPOINT || L::every(inside)) return L::every(inside);
    for (int next = first; next < row.dim; next += step) {
        const int j = next < last ? next : last;
        L::store(row.out + j, repaired<W>(row, j, L::load(row.out + j), row.repair));
    }
    return false;
}

template <int W> INLINE bool make_any_row(const Row& row, bool to_midpoint, int lane, int lanes) {
    const i64 terms = row.crossover == BINOMIAL ? row.terms : 0;
    if (terms == 1) return to_midpoint ? make_row<W, 1, true>(row, lane, lanes) : make_row<W, 1, false>(row, lane, lanes);
    if (terms == 2) return to_midpoint ? make_row<W, 2, true>(row, lane, lanes) : make_row<W, 2, false>(row, lane, lanes);
    return make_row<W, 0, false>(row, lane, lanes);
}

// Rows in a row that needed no repair, after which a mispredicted branch costs less than the midpoint of every coordinate.
constexpr int CALM_ROWS = 8;

#if ON_HOST
// Tells `row`, which is member i's, what to fetch for member i + ahead. The limits are the smallest and the largest usual
// second-level cache. Further donors are fetched at once, which pays only beyond the second.
INLINE void look_ahead(Row& row, i64 i, const i64* indices, i64 slots, i64 ahead) {
    const i64 row_bytes = row.dim * sizeof(real);
    if (row.n * row_bytes <= (1 << 18) || i + ahead >= row.n || slots < 3) return;
    row.coming[0] = row.out + ahead * row.dim, row.coming[1] = row.parent + ahead * row.dim;
    for (i64 slot = 0; slot < 3; slot++) row.coming[2 + slot] = pool_row(row, indices[slot * row.n + i + ahead]);
    for (i64 slot = 3; slot < slots && row.n * row_bytes > (1 << 21); slot++) {
        const char* donor = (const char*)pool_row(row, indices[slot * row.n + i + ahead]);
        for (i64 at = 0; at < std::min<i64>(row_bytes, 512); at += 64) PREFETCH(donor + at);
    }
}
#endif

KERNEL(trials, real* out, const i64* key, i64 purpose, const real* parents, const real* archive, i64 archive_rows,
       i64 n, i64 dim, i64 views, const i64* index, i64 index_views, i64 slots,
       const real* weight, i64 weight_runs, i64 weight_views, i64 weight_terms, i64 weight_members,
       const real* rate, i64 rate_runs, i64 rate_views, i64 rate_members,
       const real* lower, const real* upper, i64 box_runs, i64 crossover, i64 repair) {
    Stream stream = open_stream(key, purpose);
    Row row{};
    row.n = n, row.dim = (int)dim, row.terms = slots / 2, row.index_step = n, row.weight_step = stride(weight_terms, weight_members);
    row.crossover = (int)crossover, row.repair = (int)repair;
#if ON_HOST
    const i64 ahead = 1 + 1024 / (dim * sizeof(real));  // a kilobyte of rows takes about as long as memory does to answer
#endif
    i64 calm = CALM_ROWS;
    i64 sheet = -1, owner = 0, view = 0;  // a sheet is one view of one run
    const i64* indices = index;
    const real *weights = weight, *rates = rate;
    EACH_MEMBER(n) {
        if (run != sheet) {
            sheet = run, owner = sheet / views, view = sheet - owner * views;
            row.members = parents + owner * n * dim, row.archive = archive + owner * archive_rows * dim;
            row.lower = lower + owner * stride(box_runs, dim), row.upper = upper + owner * stride(box_runs, dim);
            indices = index + (owner * index_views + stride(index_views, view)) * slots * n;
            weights = weight + (stride(weight_runs, owner) * weight_views + stride(weight_views, view)) * weight_terms * weight_members;
            rates = rate + (stride(rate_runs, owner) * rate_views + stride(rate_views, view)) * rate_members;
            if (rate_members == 1) row.rate = threshold(*rates);
        }
        row.out = out + item * dim, row.parent = row.members + i * dim, row.index = indices + i;
        row.weight = weights + stride(weight_members, i);
        if (rate_members > 1) row.rate = threshold(rates[i]);
        row.word = word_at(stream, owner, view * n + i), row.forced = (int)below(row.word, dim), row.length = 1;
        while (crossover == EXPONENTIAL && row.length < dim && coordinate_draws<1>(row.word, row.length) < row.rate) row.length++;
#if ON_HOST
        look_ahead(row, i, indices, slots, ahead);
#endif
        const bool to_midpoint = repair == MIDPOINT && !(ON_HOST && calm >= CALM_ROWS);
        const bool was_inside = dim >= WIDTH ? make_any_row<WIDTH>(row, to_midpoint, (int)(FIRST_LANE), (int)LANE_STEP)
                                             : make_any_row<1>(row, to_midpoint, (int)(FIRST_LANE), (int)LANE_STEP);
        calm = (calm + 1) * was_inside;
    }
}
