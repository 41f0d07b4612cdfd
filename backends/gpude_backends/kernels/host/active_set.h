// A shortcut for a small quadratic program: guess which limits hold it, a few times, and take the guess that meets the
// conditions of optimality. A guess costs a tenth of one interior-point iteration. With no luck, that method decides.
constexpr i64 SMALL_PROGRAM = 10;  // variables: with more, the guesses seldom find so many limits in time

struct Program { const double *H, *g, *A, *c, *lower, *upper; i64 m, dim; };

// Limits are numbered: the rows of A, the lower bounds, the upper bounds. Each is met where its excess is at most 0.
INLINE double slope_along(const Program& qp, i64 limit, const double* v) {
    return limit < qp.m ? dot(qp.A + limit * qp.dim, v, qp.dim) : limit < qp.m + qp.dim ? -v[limit - qp.m] : v[limit - qp.m - qp.dim];
}

INLINE double excess_at(const Program& qp, i64 limit, const double* d) {
    const i64 j = limit - qp.m;
    return slope_along(qp, limit, d) + (j < 0 ? qp.c[limit] : j < qp.dim ? qp.lower[j] : -qp.upper[j - qp.dim]);
}

// L D L' of a symmetric matrix, in its lower triangle, with the reciprocals of D on the diagonal.
// False if a pivot is lost in the rounding of its own row, which would spoil half of the digits.
INLINE bool factorise_small(double (*a)[SMALL_PROGRAM], i64 n) {
    for (i64 j = 0; j < n; j++) {
        double scaled[SMALL_PROGRAM], pivot = a[j][j];
        for (i64 k = 0; k < j; k++) {
            double entry = a[j][k];
            for (i64 i = 0; i < k; i++) entry -= scaled[i] * a[k][i];
            scaled[k] = entry, a[j][k] = entry * a[k][k], pivot -= entry * a[j][k];
        }
        if (!(pivot > 1e-8 * a[j][j])) return false;
        a[j][j] = 1 / pivot;
    }
    return true;
}

INLINE void solve_small(const double (*a)[SMALL_PROGRAM], double* v, i64 n) {
    for (i64 j = 1; j < n; j++)
        for (i64 k = 0; k < j; k++) v[j] -= a[j][k] * v[k];
    for (i64 j = n - 1; j >= 0; j--) {
        double entry = v[j] * a[j][j];
        for (i64 k = j + 1; k < n; k++) entry -= a[k][j] * v[k];
        v[j] = entry;
    }
}

// Says whether it has put the minimiser in `d`, and the multipliers of A's active rows in `multipliers`.
INLINE bool solve_by_guesses(const Program& qp, double elastic, double* d, double* multipliers) {
    constexpr double MET = 1e-14;  // an active limit's excess: a few roundings, since the variables are within 1
    const i64 dim = qp.dim, limits = qp.m + 2 * dim;
    double factor[SMALL_PROGRAM][SMALL_PROGRAM], coupling[SMALL_PROGRAM][SMALL_PROGRAM], unlimited[SMALL_PROGRAM];
    double yield[SMALL_PROGRAM][SMALL_PROGRAM], force[SMALL_PROGRAM];  // of each held limit: H^-1 a, and its multiplier
    i64 held[SMALL_PROGRAM], count = 0;
    for (i64 j = 0; j < dim; j++) {
        unlimited[j] = -qp.g[j];
        for (i64 k = 0; k <= j; k++) factor[j][k] = qp.H[j * dim + k];
    }
    if (!factorise_small(factor, dim)) return false;
    solve_small(factor, unlimited, dim);

    for (i64 guess = 0; guess < 3 * dim; guess++) {
        for (i64 j = 0; j < dim; j++) d[j] = unlimited[j];
        for (i64 p = 0; p < count; p++) {
            force[p] = 0;
            for (i64 q = 0; q <= p; q++) coupling[p][q] = slope_along(qp, held[p], yield[q]);
        }
        if (!factorise_small(coupling, count)) return false;
        for (int pass = 0; count && pass < 2; pass++) {  // the second mends the rounding of the first
            double more[SMALL_PROGRAM];
            for (i64 p = 0; p < count; p++) more[p] = excess_at(qp, held[p], d);
            solve_small(coupling, more, count);
            for (i64 p = 0; p < count; p++) {
                force[p] += more[p];
                for (i64 j = 0; j < dim; j++) d[j] -= more[p] * yield[p][j];
            }
        }
        if (const i64 weakest = std::min_element(force, force + count) - force; count && force[weakest] < 0) {
            held[weakest] = held[--count];
            for (i64 j = 0; j < dim; j++) yield[weakest][j] = yield[count][j];
            continue;
        }
        i64 worst = -1;
        double most = 0;
        for (i64 limit = 0; limit < limits; limit++) {
            const double excess = excess_at(qp, limit, d);
            const bool is_held = std::find(held, held + count, limit) < held + count;
            if (is_held ? !(fabs(excess) <= MET) : std::isnan(excess)) return false;
            if (!is_held && excess > most) most = excess, worst = limit;
        }
        if (worst < 0) {
            for (i64 p = 0; p < count; p++)
                if (held[p] < qp.m && !(force[p] < elastic)) return false;  // it would be cheaper to break that limit
            for (i64 p = 0; p < count; p++)
                if (held[p] < qp.m) multipliers[held[p]] = force[p];
            return true;
        }
        if (count == dim) return false;
        for (i64 j = 0; j < dim; j++)
            yield[count][j] = worst < qp.m ? qp.A[worst * dim + j] : (worst == qp.m + dim + j) - (worst == qp.m + j);
        solve_small(factor, yield[count], dim);
        held[count++] = worst;
    }
    return false;
}
