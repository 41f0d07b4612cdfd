// reference/qp.py, one program at a time, with a Cholesky factor in place of a general solve.
// The two agree to the solver's tolerance, not bit for bit.
INLINE double dot(const double* a, const double* b, i64 n) {
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
    i64 j = 0;
    for (; j + 4 <= n; j += 4) s0 += a[j] * b[j], s1 += a[j + 1] * b[j + 1], s2 += a[j + 2] * b[j + 2], s3 += a[j + 3] * b[j + 3];
    for (; j < n; j++) s0 += a[j] * b[j];
    return (s0 + s1) + (s2 + s3);
}

INLINE void add_scaled(double* __restrict to, double factor, const double* __restrict from, i64 n) {
    for (i64 j = 0; j < n; j++) to[j] += factor * from[j];
}

// Upper triangle of `a` becomes U, with a = U'U and the diagonal held as reciprocals.
// A pivot lost to rounding is taken as infinite, which gives no step along that direction.
INLINE void factorise(double* a, i64 n) {
    for (i64 j = 0; j < n; j++) {
        double* row = a + j * n;
        for (i64 k = 0; k < j; k++) add_scaled(row + j, -a[k * n + j], a + k * n + j, n - j);
        double inverse = row[j] > 0 ? 1 / sqrt(row[j]) : 0;
        for (i64 k = j + 1; k < n; k++) row[k] *= inverse;
        row[j] = inverse;
    }
}

INLINE void substitute(const double* u, double* v, i64 n) {
    for (i64 j = 0; j < n; j++) v[j] *= u[j * n + j], add_scaled(v + j + 1, -v[j], u + j * n + j + 1, n - j - 1);
    for (i64 j = n - 1; j >= 0; j--) v[j] = (v[j] - dot(u + j * n + j + 1, v + j + 1, n - j - 1)) * u[j * n + j];
}

KERNEL(solve_qp, double* all_d, double* all_multipliers, double* scratch, i64 room, const double* all_H,
       const double* all_g, const double* all_A, const double* all_c, const double* all_lower, const double* all_upper,
       const bool* active, i64 m, i64 dim, double elastic, i64 iterations, double start_gap, double end_gap,
       double inflation, double to_boundary) {
    const i64 pairs = 2 * (m + dim), low = 2 * m, high = 2 * m + dim;
    EACH_ITEM {
        double *d = all_d + item * dim, *multipliers = all_multipliers + item * m;
        for (i64 j = 0; j < dim; j++) d[j] = 0;
        for (i64 k = 0; k < m; k++) multipliers[k] = 0;
        if (!active[item]) continue;
        const double *H = all_H + item * dim * dim, *A = all_A + item * m * dim;
        double *system = scratch + item * room, *residual = system + dim * dim, *step = residual + dim;
        double *weight = step + dim, *pull = weight + m, *slack = pull + m, *dual = slack + pairs;
        double *d_slack = dual + pairs, *d_dual = d_slack + pairs, *aim = d_dual + pairs;

        for (i64 j = 0; j < dim; j++) {
            double lower = all_lower[item * dim + j], upper = all_upper[item * dim + j];
            d[j] = 0.5 * (lower + upper), slack[low + j] = d[j] - lower, slack[high + j] = upper - d[j];
        }
        for (i64 k = 0; k < m; k++) {
            double half = 0.5 * (all_c[item * m + k] + dot(A + k * dim, d, dim)), offset = start_gap / elastic;
            double centre = offset + sqrt(offset * offset + half * half);
            slack[k] = centre - half, slack[m + k] = centre + half;
        }
        for (i64 p = 0; p < pairs; p++) dual[p] = start_gap / slack[p];

        for (i64 iteration = 0; iteration < iterations; iteration++) {
            double gap = dot(slack, dual, pairs) / (double)pairs, length = 0;
            if (!(gap > end_gap)) break;
            for (i64 j = 0; j < dim; j++) residual[j] = dot(H + j * dim, d, dim) + all_g[item * dim + j] - dual[low + j] + dual[high + j];
            for (i64 k = 0; k < m; k++) {
                weight[k] = 1 / (slack[k] / dual[k] + slack[m + k] / dual[m + k]);
                add_scaled(residual, dual[k], A + k * dim, dim);
            }
            for (i64 j = 0; j < dim; j++) {
                double* row = system + j * dim;
                for (i64 k = j; k < dim; k++) row[k] = H[j * dim + k];
                for (i64 k = 0; k < m; k++) {
                    if (A[k * dim + j] != 0) add_scaled(row + j, weight[k] * A[k * dim + j], A + k * dim + j, dim - j);
                }
                row[j] = (row[j] + dual[low + j] / slack[low + j] + dual[high + j] / slack[high + j]) * (1 + inflation);
            }
            factorise(system, dim);

            for (i64 p = 0; p < pairs; p++) aim[p] = -slack[p] * dual[p];
            for (int corrected = 0; corrected < 2; corrected++) {
                if (corrected) {
                    double reached = 0;
                    for (i64 p = 0; p < pairs; p++) reached += (slack[p] + length * d_slack[p]) * (dual[p] + length * d_dual[p]);
                    double ratio = reached / (double)pairs / gap;
                    for (i64 p = 0; p < pairs; p++) aim[p] += ratio * ratio * ratio * gap - length * d_slack[p] * d_dual[p];
                }
                for (i64 j = 0; j < dim; j++) step[j] = aim[low + j] / slack[low + j] - aim[high + j] / slack[high + j] - residual[j];
                for (i64 k = 0; k < m; k++) {
                    pull[k] = aim[k] / dual[k] - aim[m + k] / dual[m + k];
                    add_scaled(step, -weight[k] * pull[k], A + k * dim, dim);
                }
                substitute(system, step, dim);
                for (i64 k = 0; k < m; k++) {
                    double change = weight[k] * (dot(A + k * dim, step, dim) + pull[k]);
                    d_dual[k] = change, d_slack[k] = (aim[k] - slack[k] * change) / dual[k];
                    d_dual[m + k] = -change, d_slack[m + k] = (aim[m + k] + slack[m + k] * change) / dual[m + k];
                }
                for (i64 j = 0; j < dim; j++) d_slack[low + j] = step[j], d_slack[high + j] = -step[j];
                for (i64 p = low; p < pairs; p++) d_dual[p] = (aim[p] - dual[p] * d_slack[p]) / slack[p];
                double steepest = to_boundary;
                for (i64 p = 0; p < pairs; p++) {
                    double a = -d_slack[p] / slack[p], b = -d_dual[p] / dual[p];
                    steepest = a > steepest ? a : steepest, steepest = b > steepest ? b : steepest;
                }
                length = to_boundary / steepest;
            }
            if (!(dot(d_slack, d_slack, pairs) < INF)) break;
            add_scaled(d, length, step, dim), add_scaled(slack, length, d_slack, pairs), add_scaled(dual, length, d_dual, pairs);
        }
        for (i64 k = 0; k < m; k++) multipliers[k] = dual[k];
    }
}
