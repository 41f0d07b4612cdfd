// reference/trials.py, one row at a time.
enum { BINOMIAL, EXPONENTIAL };
enum { MIDPOINT, REFLECT, CLIP, REDRAW, MIX };

struct Row {
    real* out;
    const real *members, *archive, *parent, *lower, *upper, *weight;
    const i64* index;
    i64 n, terms, index_step, weight_step;
    u64 word;
    int dim, forced, length, rate, crossover, repair;
};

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

template <int TERMS> struct Donors { const real *base, *plus[TERMS + 1], *minus[TERMS + 1]; real weight[TERMS + 1]; };

// Writes the coordinates from j on, and gives the mask of those inside the box. `offset` is from the forced one.
// TERMS is 1 or 2 with binomial crossover, or 0 for anything else.
template <int W, int TERMS, bool TO_MIDPOINT>
INLINE typename Lanes<W>::Int cross(const Row& row, const Donors<TERMS>& donors, i64 j, typename Lanes<W>::Word counters,
                                    typename Lanes<W>::Int offset) {
    typedef Lanes<W> L;
    typedef typename L::Int Int;
    typename L::Real mutant = L::load(donors.base + j);
    for (int k = 0; k < TERMS; k++) mutant = mutant + donors.weight[k] * (L::load(donors.plus[k] + j) - L::load(donors.minus[k] + j));
    for (i64 k = 0; TERMS == 0 && k < row.terms; k++) {
        const real *a = pool_row(row, row.index[(2 * k + 1) * row.index_step]), *b = pool_row(row, row.index[(2 * k + 2) * row.index_step]);
        mutant = mutant + row.weight[k * row.weight_step] * (L::load(a + j) - L::load(b + j));
    }
    Int crossed;
    if (TERMS || row.crossover == BINOMIAL) crossed = (hashed<W>(counters) < row.rate) | (offset == 0);
    else crossed = (offset < 0 ? offset + row.dim : offset) < row.length;
    typename L::Real trial = L::pick(crossed, mutant, L::load(row.parent + j));
    Int inside = TO_MIDPOINT ? ~Int{} : (Int)((trial >= L::load(row.lower + j)) & (trial <= L::load(row.upper + j)));
    L::store(row.out + j, TO_MIDPOINT ? repaired<W>(row, j, trial, MIDPOINT) : trial);
    return inside;
}

// The midpoint is so cheap that every coordinate goes through it. Other repairs are a second pass, for rows that need one.
// The last register of a row overlaps the one before it, and both give the same values there.
template <int W, int TERMS, bool TO_MIDPOINT> INLINE void make_row(const Row& row, int lane, int lanes) {
    typedef Lanes<W> L;
    Donors<TERMS> donors{pool_row(row, row.index[0])};
    for (int k = 0; k < TERMS; k++) {
        donors.plus[k] = pool_row(row, row.index[(2 * k + 1) * row.index_step]);
        donors.minus[k] = pool_row(row, row.index[(2 * k + 2) * row.index_step]);
        donors.weight[k] = row.weight[k * row.weight_step];
    }
    const int first = lane * W, step = lanes * W, last = row.dim - W;
    typename L::Word counters = draw_counters<W>(row.word, first);
    typename L::Int offset = L::count_from(first - row.forced), inside = ~typename L::Int{};
    for (i64 j = first; j < last + (W == 1); j += step, counters += step * COUNTER_STEP, offset += step)
        inside &= cross<W, TERMS, TO_MIDPOINT>(row, donors, j, counters, offset);
    if (W > 1) inside &= cross<W, TERMS, TO_MIDPOINT>(row, donors, last, draw_counters<W>(row.word, last), L::count_from(last - row.forced));
    if (TO_MIDPOINT || L::every(inside)) return;
    for (int next = first; next < row.dim; next += step) {
        const int j = next < last ? next : last;
        L::store(row.out + j, repaired<W>(row, j, L::load(row.out + j), row.repair));
    }
}

template <int W> INLINE void make_any_row(const Row& row, int lane, int lanes) {
    const i64 terms = row.crossover == BINOMIAL ? row.terms : 0;
    if (terms == 1 && row.repair == MIDPOINT) make_row<W, 1, true>(row, lane, lanes);
    else if (terms == 1) make_row<W, 1, false>(row, lane, lanes);
    else if (terms == 2) make_row<W, 2, false>(row, lane, lanes);
    else make_row<W, 0, false>(row, lane, lanes);
}

#if ON_HOST
// The indices and weights of a few neighbouring members, side by side. In the plan a row's lie n apart, and for a round
// n that puts them all in one set of the cache, which holds eight.
struct Tile {
    static constexpr i64 MEMBERS = 8, MOST_TERMS = 64;
    i64 start, index[(2 * MOST_TERMS + 1) * MEMBERS];
    real weight[MOST_TERMS * MEMBERS];

    // Points `row`, which is member i's, here instead of at the plan.
    TARGETED void serve(Row& row, i64 i, bool is_first) {
        if (is_first || i == 0 || i == start + MEMBERS) {
            start = std::min(i, row.n - MEMBERS);
            for (i64 slot = 0; slot <= 2 * row.terms; slot++) std::copy_n(row.index + slot * row.n + start - i, MEMBERS, index + slot * MEMBERS);
            for (i64 k = 0; k < row.terms; k++) std::copy_n(row.weight + k * row.weight_step + start - i, MEMBERS, weight + k * MEMBERS);
        }
        row.index = index + i - start, row.weight = weight + i - start, row.index_step = row.weight_step = MEMBERS;
    }
};
#endif

KERNEL(trials, real* out, const i64* key, i64 purpose, const real* parents, const real* archive, i64 archive_rows,
       i64 n, i64 dim, i64 views, const i64* index, i64 index_views, i64 slots,
       const real* weight, i64 weight_runs, i64 weight_views, i64 weight_terms, i64 weight_members,
       const real* rate, i64 rate_runs, i64 rate_views, i64 rate_members,
       const real* lower, const real* upper, i64 box_runs, i64 crossover, i64 repair) {
    constexpr i64 AHEAD = 8;
    const bool beyond_cache = ON_HOST && n * dim * (i64)sizeof(real) > (1 << 21);
    Stream stream = open_stream(key, purpose);
    Row row{};
    row.n = n, row.dim = (int)dim, row.terms = slots / 2, row.index_step = n;
    row.crossover = (int)crossover, row.repair = (int)repair;
#if ON_HOST
    Tile tile;
#endif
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
        }
        row.out = out + item * dim, row.parent = row.members + i * dim, row.index = indices + i;
        row.weight = weights + stride(weight_members, i), row.weight_step = stride(weight_terms, weight_members);
        row.rate = threshold(rates[stride(rate_members, i)]);
#if ON_HOST
        if (row.terms > 2 && row.terms <= Tile::MOST_TERMS && n >= Tile::MEMBERS && weight_members == n) tile.serve(row, i, item == first);
#endif
        row.word = word_at(stream, owner, view * n + i), row.forced = (int)below(row.word, dim), row.length = 1;
        while (crossover == EXPONENTIAL && row.length < dim && coordinate_draws<1>(row.word, row.length) < row.rate) row.length++;
        if (beyond_cache && i + AHEAD < n) {
            for (i64 slot = 0; slot < slots; slot++) {
                const char* donor = (const char*)pool_row(row, indices[slot * n + i + AHEAD]);
                i64 bytes = dim * (i64)sizeof(real) < 512 ? dim * (i64)sizeof(real) : 512;
                for (i64 at = 0; at < bytes; at += 64) PREFETCH(donor + at);
                PREFETCH(donor + bytes - 1);
            }
        }
        if (dim >= WIDTH) make_any_row<WIDTH>(row, (int)(FIRST_LANE), (int)LANE_STEP);
        else make_any_row<1>(row, (int)(FIRST_LANE), (int)LANE_STEP);
    }
}
