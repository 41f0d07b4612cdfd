// Solves quadratic programs as reference/qp.py does, by a team for each, but with a Cholesky factor for the solve.
// The two agree to the solver's tolerance, not bit for bit.
// Index j of a vector always belongs to the same thread, so a TEAM_SYNC stands only where one reads another's.
KERNEL(solve_qp, double* all_d, double* all_multipliers, double* scratch, i64 room, const double* all_H,
       const double* all_g, const double* all_A, const double* all_c, const double* all_lower, const double* all_upper,
       const bool* active, i64 m, i64 dim, double elastic, i64 iterations, double start_gap, double end_gap,
       double inflation, double to_boundary) {
    const i64 pairs = 2 * (m + dim), low = 2 * m, high = 2 * m + dim;
    EACH_ITEM {
        double *d = all_d + item * dim, *multipliers = all_multipliers + item * m;
        EACH_SHARED(j, dim) d[j] = 0;
        EACH_SHARED(k, m) multipliers[k] = 0;
        if (!active[item]) continue;
        const double *H = all_H + item * dim * dim, *A = all_A + item * m * dim;
        double *system = scratch + item * room, *inverse = system + dim * dim, *residual = inverse + dim, *step = residual + dim;
        double *weight = step + dim, *pull = weight + m, *slack = pull + m, *dual = slack + pairs;
        double *d_slack = dual + pairs, *d_dual = d_slack + pairs, *aim = d_dual + pairs;

#if ON_HOST
        const Program program{H, all_g + item * dim, A, all_c + item * m, all_lower + item * dim, all_upper + item * dim, m, dim};
        if (dim <= SMALL_PROGRAM && solve_by_guesses(program, elastic, d, multipliers)) continue;
#endif
        if (m == 0) {  // the unconstrained minimiser is often inside the box, and costs one factor instead of a dozen
            EACH_SHARED(at, dim * dim) system[at] = H[at];
            EACH_SHARED(j, dim) d[j] = -all_g[item * dim + j];
            TEAM_SYNC();
            factorise(system, inverse, dim);
            substitute(system, inverse, d, dim);
            TEAM_SYNC();
            double outside = 0;
            EACH_SHARED(j, dim) outside += !(inverse[j] > 0 && d[j] >= all_lower[item * dim + j] && d[j] <= all_upper[item * dim + j]);
            if (team_sum(outside) == 0) continue;
        }
        EACH_SHARED(j, dim) {
            double lower = all_lower[item * dim + j], upper = all_upper[item * dim + j];
            d[j] = 0.5 * (lower + upper), slack[low + j] = d[j] - lower, slack[high + j] = upper - d[j];
        }
        TEAM_SYNC();
        EACH_SHARED(k, m) {
            double half = 0.5 * (all_c[item * m + k] + dot(A + k * dim, d, dim)), offset = start_gap / elastic;
            double centre = offset + sqrt(offset * offset + half * half);
            slack[k] = centre - half, slack[m + k] = centre + half;
        }
        TEAM_SYNC();
        EACH_SHARED(p, pairs) dual[p] = start_gap / slack[p];
        TEAM_SYNC();

        for (i64 iteration = 0; iteration < iterations; iteration++) {
            double gap = team_dot(slack, dual, pairs) / (double)pairs, length = 0;
            if (!(gap > end_gap)) break;
            EACH_SHARED(j, dim) residual[j] = dot(H + j * dim, d, dim) + all_g[item * dim + j] - dual[low + j] + dual[high + j];
            add_rows(residual, dim, A, dim, m, [=](i64 k) { return dual[k]; });
            EACH_SHARED(k, m) weight[k] = 1 / (slack[k] / dual[k] + slack[m + k] / dual[m + k]);
            EACH_SHARED(at, dim * dim) system[at] = H[at];
            TEAM_SYNC();
            for (i64 j = 0; m && j < dim; j++)
                add_rows(system + j * dim + j, dim - j, A + j, dim, m, [=](i64 k) { return weight[k] * A[k * dim + j]; });
            TEAM_SYNC();
            EACH_SHARED(j, dim) {
                double& diagonal = system[j * dim + j];
                diagonal = (diagonal + dual[low + j] / slack[low + j] + dual[high + j] / slack[high + j]) * (1 + inflation);
            }
            TEAM_SYNC();
            factorise(system, inverse, dim);

            EACH_SHARED(p, pairs) aim[p] = -slack[p] * dual[p];
            for (int corrected = 0; corrected < 2; corrected++) {
                if (corrected) {
                    double reached = 0;
                    EACH_SHARED(p, pairs) reached += (slack[p] + length * d_slack[p]) * (dual[p] + length * d_dual[p]);
                    double ratio = team_sum(reached) / (double)pairs / gap;
                    EACH_SHARED(p, pairs) aim[p] += ratio * ratio * ratio * gap - length * d_slack[p] * d_dual[p];
                }
                TEAM_SYNC();
                EACH_SHARED(j, dim) step[j] = aim[low + j] / slack[low + j] - aim[high + j] / slack[high + j] - residual[j];
                EACH_SHARED(k, m) pull[k] = aim[k] / dual[k] - aim[m + k] / dual[m + k];
                TEAM_SYNC();
                add_rows(step, dim, A, dim, m, [=](i64 k) { return -weight[k] * pull[k]; });
                TEAM_SYNC();
                substitute(system, inverse, step, dim);
                TEAM_SYNC();
                EACH_SHARED(k, m) {
                    double change = weight[k] * (dot(A + k * dim, step, dim) + pull[k]);
                    double of_limit = (aim[k] - slack[k] * change) / dual[k], of_elastic = (aim[m + k] + slack[m + k] * change) / dual[m + k];
                    d_dual[k] = change, d_dual[m + k] = -change, d_slack[k] = of_limit, d_slack[m + k] = of_elastic;
                }
                EACH_SHARED(j, dim) {
                    double along = step[j];
                    double of_lower = (aim[low + j] - dual[low + j] * along) / slack[low + j];
                    double of_upper = (aim[high + j] + dual[high + j] * along) / slack[high + j];
                    d_slack[low + j] = along, d_slack[high + j] = -along, d_dual[low + j] = of_lower, d_dual[high + j] = of_upper;
                }
                TEAM_SYNC();
                double steepest = to_boundary;
                EACH_SHARED(p, pairs) {
                    double a = -d_slack[p] / slack[p], b = -d_dual[p] / dual[p];
                    steepest = a > steepest ? a : steepest, steepest = b > steepest ? b : steepest;
                }
                length = to_boundary / team_max(steepest);
            }
            if (!(team_dot(d_slack, d_slack, pairs) < INF)) break;
            add_scaled(d, length, step, dim), add_scaled(slack, length, d_slack, pairs), add_scaled(dual, length, d_dual, pairs);
            TEAM_SYNC();
        }
        EACH_SHARED(k, m) multipliers[k] = dual[k];
    }
}
