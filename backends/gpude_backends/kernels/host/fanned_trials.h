// `trials` for views that share their donors and differ in their weights, as ADE's do. An item is a member, whose
// differences are then taken once for all its views. Neighbouring members go side by side, as their weights lie.
constexpr i64 FAN = 8;
struct Fan { real each[FAN]; };

// `differences` is (terms, dim) and `base` is (dim). `mutants` becomes (FAN, dim).
INLINE void combine(real* mutants, const Fan* base, const Fan* differences, const Fan* weights, i64 terms, i64 dim) {
    typedef Lanes<WIDTH> L;
    for (i64 j = 0; j < dim; j++) {
        typename L::Real sum[FAN / WIDTH];
        for (int at = 0; at < FAN / WIDTH; at++) sum[at] = L::load(base[j].each + at * WIDTH);
        for (i64 k = 0; k < terms; k++)
            for (int at = 0; at < FAN / WIDTH; at++)
                sum[at] = sum[at] + L::load(weights[k].each + at * WIDTH) * L::load(differences[k * dim + j].each + at * WIDTH);
        Fan found;
        for (int at = 0; at < FAN / WIDTH; at++) L::store(found.each + at * WIDTH, sum[at]);
        for (i64 m = 0; m < FAN; m++) mutants[m * dim + j] = found.each[m];
    }
}

// `weight` is (runs, views, terms, n), and `rate` one for each run. The crossover is binomial.
KERNEL(fanned_trials, real* out, const i64* key, i64 purpose, const real* parents, i64 n, i64 dim, i64 views,
       const i64* index, i64 terms, const real* weight, const real* rate, const real* lower, const real* upper,
       i64 box_runs, i64 repair) {
    Stream stream = open_stream(key, purpose);
    std::vector<Fan> base(dim), differences(terms * dim), weights(terms);
    std::vector<real> mutants(FAN * dim);
    i64 place;
    Row row{};  // of a pool of finished mutants, so it has no terms
    row.members = mutants.data(), row.n = FAN, row.index = &place;
    row.dim = (int)dim, row.crossover = BINOMIAL, row.repair = (int)repair;
    EACH_STRETCH(n, FAN) {
        const i64 start = item - run * n, *slots = index + run * (2 * terms + 1) * n + start;
        const real* members = parents + run * n * dim;
        for (i64 m = 0; m < count; m++) {
            for (i64 j = 0; j < dim; j++) base[j].each[m] = members[slots[m] * dim + j];
            for (i64 k = 0; k < terms; k++) {
                const real *plus = members + slots[(2 * k + 1) * n + m] * dim, *minus = members + slots[(2 * k + 2) * n + m] * dim;
                for (i64 j = 0; j < dim; j++) differences[k * dim + j].each[m] = plus[j] - minus[j];
            }
        }
        row.lower = lower + run * stride(box_runs, dim), row.upper = upper + run * stride(box_runs, dim);
        row.rate = threshold(rate[run]);
        for (i64 view = 0; view < views; view++) {
            const real* given = weight + (run * views + view) * terms * n + start;
            for (i64 k = 0; k < terms; k++) {
                if (count == FAN) memcpy(&weights[k], given + k * n, sizeof(Fan));
                else std::copy_n(given + k * n, count, weights[k].each);
                PREFETCH(given + k * n + (view + 1 < views ? terms * n : FAN - view * terms * n));
            }
            combine(mutants.data(), base.data(), differences.data(), weights.data(), terms, dim);
            for (place = 0; place < count; place++) {
                const i64 i = start + place;
                row.out = out + ((run * views + view) * n + i) * dim, row.parent = members + i * dim;
                row.word = word_at(stream, run, view * n + i), row.forced = (int)below(row.word, dim);
                if (dim >= WIDTH) make_row<WIDTH, 0, false>(row, 0, 1);
                else make_row<1, 0, false>(row, 0, 1);
            }
        }
    }
}
