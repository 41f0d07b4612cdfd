// reference/trials.py, one row at a time.
enum { BINOMIAL, EXPONENTIAL };
enum { MIDPOINT, REFLECT, CLIP, REDRAW, MIX };

struct Row {
    real* out;
    const real *members, *archive, *parent, *lower, *upper, *weight;
    const i64* index;
    i64 n, dim, terms, weight_step, forced, length;
    u64 word;
    real rate;
    int crossover, repair;
};

INLINE const real* pool_row(const Row& row, i64 index) {
    return index < row.n ? row.members + index * row.dim : row.archive + (index - row.n) * row.dim;
}

template <class Real> INLINE Real clipped(Real x, Real lower, Real upper) {
    x = x >= lower ? x : lower;
    return x <= upper ? x : upper;
}

// TERMS is 1 or 2, or 0 for any number. USUAL fixes binomial crossover and midpoint repair.
template <int W, int TERMS, bool USUAL> INLINE void fill_row(const Row& row, i64 first_lane, i64 lane_step) {
    typedef Lanes<W> L;
    typedef typename L::Real Real;
    const real* base = pool_row(row, row.index[0]);
    const real *plus[TERMS + 1], *minus[TERMS + 1];
    real weight[TERMS + 1];
    for (int k = 0; k < TERMS; k++) {
        plus[k] = pool_row(row, row.index[(2 * k + 1) * row.n]);
        minus[k] = pool_row(row, row.index[(2 * k + 2) * row.n]);
        weight[k] = row.weight[k * row.weight_step];
    }
    for (i64 next = first_lane * W; next < row.dim; next += lane_step * W) {
        i64 j = next + W <= row.dim ? next : row.dim - W;  // the last register overlaps the one before it
        Real mutant = L::load(base + j), parent = L::load(row.parent + j);
        for (int k = 0; k < TERMS; k++) mutant = mutant + weight[k] * (L::load(plus[k] + j) - L::load(minus[k] + j));
        for (i64 k = 0; TERMS == 0 && k < row.terms; k++) {
            const real *a = pool_row(row, row.index[(2 * k + 1) * row.n]), *b = pool_row(row, row.index[(2 * k + 2) * row.n]);
            mutant = mutant + row.weight[k * row.weight_step] * (L::load(a + j) - L::load(b + j));
        }

        Real trial, offset = L::to_real(L::count_from((u32)(j - row.forced)));
        if (USUAL || row.crossover == BINOMIAL) {
            trial = coordinate_draws<W>(row.word, j) < L::all(row.rate) ? mutant : parent;
            trial = offset == L::all(0) ? mutant : trial;
        } else {
            offset = offset < L::all(0) ? offset + (real)row.dim : offset;
            trial = offset < L::all((real)row.length) ? mutant : parent;
        }

        Real lower = L::load(row.lower + j), upper = L::load(row.upper + j);
        Real bound = clipped(trial, lower, upper), moved = bound;
        Real midpoint = parent + (real)0.5 * (bound - parent);
        if (USUAL || row.repair == MIDPOINT) moved = midpoint;
        else if (row.repair == REFLECT) moved = bound + (bound - trial);
        else if (row.repair != CLIP) {
            Real draw = coordinate_draws<W>(row.word, row.dim + j);
            if (row.repair == REDRAW) moved = lower + draw * (upper - lower);
            else {
                moved = draw < L::all((real)(2.0 / 3)) ? bound : bound + (bound - trial);
                moved = draw < L::all((real)(1.0 / 3)) ? midpoint : moved;
            }
        }
        L::store(row.out + j, bound == trial ? trial : clipped(moved, lower, upper));
    }
}

template <int W> INLINE void dispatch_row(const Row& row, i64 first_lane, i64 lane_step) {
    bool usual = row.crossover == BINOMIAL && row.repair == MIDPOINT;
    if (row.terms == 1 && usual) fill_row<W, 1, true>(row, first_lane, lane_step);
    else if (row.terms == 2 && usual) fill_row<W, 2, true>(row, first_lane, lane_step);
    else if (row.terms == 1) fill_row<W, 1, false>(row, first_lane, lane_step);
    else fill_row<W, 0, false>(row, first_lane, lane_step);
}

KERNEL(trials, real* out, const i64* key, i64 purpose, const real* parents, const real* archive, i64 archive_rows,
       i64 n, i64 dim, i64 views, const i64* index, i64 index_views, i64 slots,
       const real* weight, i64 weight_runs, i64 weight_views, i64 weight_terms, i64 weight_members,
       const real* rate, i64 rate_runs, i64 rate_views, i64 rate_members,
       const real* lower, const real* upper, i64 box_runs, i64 crossover, i64 repair) {
    constexpr i64 AHEAD = 8;
    const bool beyond_cache = ON_HOST && n * dim * (i64)sizeof(real) > (1 << 19);
    Stream stream = open_stream(key, purpose);
    Row row{};
    row.n = n, row.dim = dim, row.terms = slots / 2, row.weight_step = stride(weight_terms, weight_members);
    row.crossover = (int)crossover, row.repair = (int)repair;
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
        row.weight = weights + stride(weight_members, i), row.rate = rates[stride(rate_members, i)];
        row.word = word_at(stream, owner, view * n + i), row.forced = below(row.word, dim), row.length = 1;
        while (crossover == EXPONENTIAL && row.length < dim && coordinate_draws<1>(row.word, row.length) < row.rate) row.length++;
        if (beyond_cache && i + AHEAD < n) {
            for (i64 slot = 0; slot < slots; slot++) {
                const char* donor = (const char*)pool_row(row, row.index[slot * n + AHEAD]);
                i64 bytes = dim * (i64)sizeof(real) < 512 ? dim * (i64)sizeof(real) : 512;
                for (i64 at = 0; at < bytes; at += 64) PREFETCH(donor + at);
                PREFETCH(donor + bytes - 1);
            }
        }
        if (dim >= WIDTH) dispatch_row<WIDTH>(row, FIRST_LANE, LANE_STEP);
        else dispatch_row<1>(row, FIRST_LANE, LANE_STEP);
    }
}
