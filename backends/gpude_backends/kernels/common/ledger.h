// Updates each run's best point, counts and status in place, by a team for each run, as reference/ledger.py does.
enum { RUNNING, CONVERGED, TARGET, NO_FINITE_VALUE };

KERNEL(record, i64* key, i64* clock, i64* steps, i64* status, real* best_x, real* best_values, double* summaries,
       double* trace, const real* x, const real* values, const real* f, const real* violation, const i64* best,
       const i64* feasible, i64 members, const bool* converged, const double* target, i64 converged_runs,
       i64 runs, i64 n, i64 dim, i64 outputs, i64 ring, i64 barren_evals, i64 barren_steps) {
    EACH_ITEM {
        double* summary = summaries + 4 * item;
        double &nfev = summary[0], &lowest = summary[1], &least = summary[2];
        const i64 row = item * n + best[item];
        const bool live = status[item] == RUNNING;
        const bool better = live & ((clock[item] == 0) | (violation[row] < least) | ((violation[row] == least) & (f[row] < lowest)));
        if (better) {
            EACH_SHARED(j, dim) best_x[item * dim + j] = x[row * dim + j];
            EACH_SHARED(k, outputs) best_values[item * outputs + k] = values[k * runs * n + row];
        }
        TEAM_SYNC();  // all have read what the first thread now changes
        if (TEAM_RANK) continue;
        if (better) lowest = f[row], least = violation[row];
        if (live) {
            nfev += (double)n, summary[3] = (double)feasible[item] / (double)members, steps[item]++;
            if (least == 0 && lowest <= *target) status[item] = TARGET;
            else if (least < INF) status[item] = converged[stride(converged_runs, item)] ? CONVERGED : RUNNING;
            else if (nfev >= (double)barren_evals && clock[item] + 1 >= barren_steps) status[item] = NO_FINITE_VALUE;
        }
        for (int k = 0; k < 4; k++) trace[(item * ring + clock[item] % ring) * 4 + k] = summary[k];
        key[item] = (i64)((u64)key[item] + GOLDEN), clock[item]++;
    }
}
