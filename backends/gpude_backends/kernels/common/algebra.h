// Dense linear algebra by a team. Each function expects its inputs synchronised, and the caller syncs after it.
INLINE double dot(const double* a, const double* b, i64 n) {
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
    i64 j = 0;
    for (; j + 4 <= n; j += 4) s0 += a[j] * b[j], s1 += a[j + 1] * b[j + 1], s2 += a[j + 2] * b[j + 2], s3 += a[j + 3] * b[j + 3];
    for (; j < n; j++) s0 += a[j] * b[j];
    return (s0 + s1) + (s2 + s3);
}

INLINE double team_sum(double value) { return team_join(value, [](double a, double b) { return a + b; }); }

INLINE double team_max(double value) { return team_join(value, [](double a, double b) { return a > b ? a : b; }); }

INLINE double team_dot(const double* a, const double* b, i64 n) {
    if (ON_HOST) return dot(a, b, n);
    double part = 0;
    EACH_SHARED(j, n) part += a[j] * b[j];
    return team_sum(part);
}

INLINE void add_scaled(double* __restrict to, double factor, const double* __restrict from, i64 n) {
    EACH_SHARED(j, n) to[j] += factor * from[j];
}

// Adds `count` rows of n numbers, `pitch` apart, to `to`, row k times factor(k).
// The host goes along the rows for SIMD. A GPU thread goes down a column, with its sum in a register.
template <class Factor> INLINE void add_rows(double* to, i64 n, const double* rows, i64 pitch, i64 count, Factor factor) {
    if (ON_HOST) {
        const double* from[4];  // four rows a pass, which spares three of four loads and stores of `to`
        double scale[4];
        int held = 0;
        for (i64 k = 0; k < count; k++) {
            from[held] = rows + k * pitch, scale[held] = factor(k), held += scale[held] != 0;
            if (held < 4) continue;
            double* __restrict sum = to;
            for (i64 j = 0; j < n; j++) sum[j] += (scale[0] * from[0][j] + scale[1] * from[1][j]) + (scale[2] * from[2][j] + scale[3] * from[3][j]);
            held = 0;
        }
        for (int k = 0; k < held; k++) add_scaled(to, scale[k], from[k], n);
        return;
    }
    EACH_SHARED(j, n) {
        double sum = to[j];
        for (int k = 0; k < (int)count; k++) sum += factor(k) * rows[k * pitch + j];
        to[j] = sum;
    }
}

// Upper triangle of `a` becomes U, with a = U'U, but for U's diagonal, whose reciprocals go to `inverse`.
// A pivot lost to rounding is taken as infinite, which gives no step along that direction.
INLINE void factorise(double* a, double* inverse, i64 n) {
    for (i64 j = 0; j < n; j++) {
        double* row = a + j * n + j;
        add_rows(row, n - j, a + j, n, j, [=](i64 k) { return -a[k * n + j]; });
        TEAM_SYNC();
        const double scale = row[0] > 0 ? 1 / sqrt(row[0]) : 0;
        EACH_SHARED(k, n - j - 1) row[1 + k] *= scale;
        if (TEAM_RANK == 0) inverse[j] = scale;
        TEAM_SYNC();
    }
}

// v becomes the solution of U'U x = v.
INLINE void substitute(const double* u, const double* inverse, double* v, i64 n) {
    for (i64 j = 0; j < n; j++) {
        add_scaled(v + j + 1, -(v[j] * inverse[j]), u + j * n + j + 1, n - j - 1);
        TEAM_SYNC();
    }
    EACH_SHARED(j, n) v[j] *= inverse[j];
    if (ON_HOST) {
        for (i64 j = n - 1; j >= 0; j--) v[j] = (v[j] - dot(u + j * n + j + 1, v + j + 1, n - j - 1)) * inverse[j];
        return;
    }
    TEAM_SYNC();
    for (i64 j = n - 1; j > 0; j--) {  // by columns, which needs no sum over the team
        const double solved = v[j] * inverse[j];
        EACH_SHARED(k, j) v[k] -= solved * u[k * n + j];
        TEAM_SYNC();
    }
    EACH_SHARED(j, n) v[j] *= inverse[j];
}
