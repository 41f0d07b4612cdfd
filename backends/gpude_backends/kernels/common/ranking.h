// Violations, the best point and survivor selection, as in reference/ranking.py.

// abs(value) > limit if `either_side`, else value > limit, for a limit of at least 0. CuPy builds every kernel to
// read a float32 below 1.2e-38 as 0, so there the bits are compared.
INLINE bool exceeds(real value, real limit, bool either_side) {
#if !ON_HOST
    if (sizeof(real) == 4) return (__float_as_int(value) & (either_side ? 0x7FFFFFFF : -1)) > (__float_as_int(limit) & 0x7FFFFFFF);
#endif
    return (either_side ? (real)fabs(value) : value) > limit;
}

constexpr int SCORED_AT_ONCE = ON_HOST ? 64 : 1;  // points. The host goes along them for SIMD, a constraint at a time.

KERNEL(score, real* f, real* violation, const real* values, i64 runs, i64 n, i64 m, i64 n_ineq, double eq_tol,
       i64 power, const real* weights, i64 weighted) {
    const real tiny = sizeof(real) == 8 ? (real)2.2250738585072014e-308 : (real)1.1754943508222875e-38;
    const i64 rows = runs * n;
    EACH_STRETCH(n, SCORED_AT_ONCE) {
        real total[SCORED_AT_ONCE], least[SCORED_AT_ONCE];  // a violation that underflows still counts as one
        for (int j = 0; j < count; j++) total[j] = least[j] = 0;
        for (i64 k = 0; k < m; k++) {
            const real *given = values + (k + 1) * rows + item, weight = weighted ? weights[run * m + k] : (real)1;
            const bool is_eq = k >= n_ineq;
            const real limit = is_eq ? (real)eq_tol : (real)0;
            for (int j = 0; j < count; j++) {
                least[j] = exceeds(given[j], limit, is_eq) ? tiny : least[j];
                real excess = is_eq ? (real)fabs(given[j]) - limit : given[j];
                excess = ((real)0 > excess ? (real)0 : excess) * weight;  // keeps NaN
                total[j] = total[j] + (power == 2 ? excess * excess : excess);
            }
        }
        for (int j = 0; j < count; j++) {
            const real value = values[item + j], sum = least[j] > total[j] ? least[j] : total[j];
            const bool proper = (fabs(value) < INF) & (sum < INF);
            f[item + j] = proper ? value : (real)INF, violation[item + j] = proper ? sum : (real)INF;
        }
    }
}

// The best of some rows, and how many of some others are feasible.
struct Finding { real violation, f; i64 index, feasible; };

INLINE Finding joined(Finding a, Finding b) {
    bool first = (a.violation < b.violation) | ((a.violation == b.violation) & ((a.f < b.f) | ((a.f == b.f) & (a.index < b.index))));
    Finding best = first ? a : b;
    best.feasible = a.feasible + b.feasible;
    return best;
}

INLINE void report(Finding own, i64* best, i64* feasible) {
    Finding all = team_join(own, [](Finding a, Finding b) { return joined(a, b); });
    if (TEAM_RANK == 0) *best = all.index, *feasible = all.feasible;
}

// A run's rows are dealt to the threads of its `parts` teams. A thread without a row repeats the last one.
KERNEL(find_best, i64* best, i64* feasible, const real* f, const real* violation, i64 n, const real* counted, i64 members,
       i64 parts) {
    EACH_MEMBER(parts) {
        const real *value = f + run * n, *level = violation + run * n;
        const i64 own = i * TEAM_SIZE + TEAM_RANK, step = parts * TEAM_SIZE;
        i64 leader = own < n ? own : n - 1, count = 0;
        real lowest = value[leader], least = level[leader];
        for (i64 next = own + step; next < n; next += AT_ONCE * step) {
            for (int k = 0; k < AT_ONCE; k++) {
                const i64 j = next + k * step < n ? next + k * step : next;
                const real rival = value[j], excess = level[j];
                if ((excess < least) | ((excess == least) & (rival < lowest))) leader = j, lowest = rival, least = excess;
            }
        }
        for (i64 next = own; next < members; next += AT_ONCE * step) {
            for (int k = 0; k < AT_ONCE; k++) {
                const bool is_member = next + k * step < members;
                count += is_member & (counted[run * members + (is_member ? next + k * step : next)] == 0);
            }
        }
        report(Finding{least, lowest, leader, count}, best + item, feasible + item);
    }
}

#if !ON_HOST
KERNEL(merge_best, i64* best, i64* feasible, const i64* leaders, const i64* counts, const real* f,
       const real* violation, i64 n, i64 parts) {
    EACH_ITEM {
        Finding own{(real)INF, (real)INF, n, 0};
        EACH_SHARED(part, parts) {
            i64 j = leaders[item * parts + part];
            own = joined(own, Finding{violation[item * n + j], f[item * n + j], j, counts[item * parts + part]});
        }
        report(own, best + item, feasible + item);
    }
}
#endif

KERNEL(tournament, i64* winner, real* winner_f, real* winner_violation, const real* f, const real* violation,
       const real* rival_f, const real* rival_violation, i64 n, i64 views,
       const real* epsilon, i64 epsilon_runs, i64 epsilon_members) {
    EACH_MEMBER(n) {
        real slack = epsilon[stride(epsilon_runs, run) * epsilon_members + stride(epsilon_members, i)];
        const real *value = f + item, *level = violation + item;
        i64 leader = -1;
        for (i64 view = 0; view < views; view++) {
            i64 row = (run * views + view) * n + i;
            // Raising both to epsilon orders them as reading small violations as 0 does.
            real own = *level > slack ? *level : slack, other = rival_violation[row] > slack ? rival_violation[row] : slack;
            i64 wins = -(i64)((other < own) | ((other == own) & (rival_f[row] <= *value)));  // a mask: no branch to mispredict
            leader ^= (leader ^ view) & wins;
            value = (const real*)((i64)value ^ (((i64)value ^ (i64)(rival_f + row)) & wins));
            level = (const real*)((i64)level ^ (((i64)level ^ (i64)(rival_violation + row)) & wins));
        }
        winner[item] = leader, winner_f[item] = *value, winner_violation[item] = *level;
    }
}

KERNEL(put_rows, real* x, const real* rivals, const i64* view, i64 n, i64 dim, i64 rival_rows) {
    EACH_MEMBER(n) {
        if (view[item] < 0) continue;
        const real* from = rivals + (run * rival_rows + view[item] * n + i) * dim;
        for (i64 j = FIRST_LANE; j < dim; j += LANE_STEP) x[item * dim + j] = from[j];
    }
}

// arrays.py's `take`. A row of one number is the common case, and has no loop.
#define TAKE_ROWS                                                                                                 \
    if (width == 1) EACH_MEMBER(n) out[item] = source[run * rows + index[item]];                                  \
    else EACH_MEMBER(n) {                                                                                         \
        for (i64 j = FIRST_LANE; j < width; j += LANE_STEP) out[item * width + j] = source[(run * rows + index[item]) * width + j]; \
    }
KERNEL(take_reals, real* __restrict out, const real* source, const i64* index, i64 n, i64 rows, i64 width) { TAKE_ROWS }
KERNEL(take_integers, i64* __restrict out, const i64* source, const i64* index, i64 n, i64 rows, i64 width) { TAKE_ROWS }

// arrays.py's `take_joined`, for rows of reals.
KERNEL(take_joined, real* __restrict out, const real* one, const real* other, const i64* index, i64 n, i64 first_rows,
       i64 second_rows, i64 width) {
    EACH_MEMBER(n) {
        const i64 row = index[item];
        const real* from = row < first_rows ? one + (run * first_rows + row) * width : other + (run * second_rows + row - first_rows) * width;
        for (i64 j = FIRST_LANE; j < width; j += LANE_STEP) out[item * width + j] = from[j];
    }
}
