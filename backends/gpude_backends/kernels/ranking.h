// reference/ranking.py.
KERNEL(score, real* f, real* violation, const real* values, i64 runs, i64 n, i64 m, i64 n_ineq, double eq_tol,
       i64 power, const real* weights, i64 weighted) {
    const real tiny = sizeof(real) == 8 ? (real)2.2250738585072014e-308 : (real)1.1754943508222875e-38;
    const i64 rows = runs * n;
    EACH_MEMBER(n) {
        real total = 0, worst = 0;
        for (i64 k = 0; k < m; k++) {
            real excess = values[(k + 1) * rows + item];
            if (k >= n_ineq) excess = (real)fabs(excess) - (real)eq_tol;
            excess = (real)0 > excess ? (real)0 : excess;  // keeps NaN
            worst = worst > excess ? worst : excess;
            if (weighted) excess = excess * weights[run * m + k];
            total = total + (power == 2 ? excess * excess : excess);
        }
        real least = worst > 0 ? tiny : (real)0;
        total = least > total ? least : total;
        bool proper = fabs(values[item]) < INF && total < INF;
        f[item] = proper ? values[item] : (real)INF;
        violation[item] = proper ? total : (real)INF;
    }
}

// Part i of a run looks at rows i, i + parts, ...
KERNEL(survey, i64* best, i64* feasible, const real* f, const real* violation, i64 n, i64 parts) {
    EACH_MEMBER(parts) {
        const real *value = f + run * n, *level = violation + run * n;
        i64 leader = i, count = 0;
        real lowest = value[i], least = level[i];
        for (i64 j = i; j < n; j += parts) {
            count += level[j] == 0;
            if ((level[j] < least) | ((level[j] == least) & (value[j] < lowest))) leader = j, lowest = value[j], least = level[j];
        }
        best[item] = leader, feasible[item] = count;
    }
}

KERNEL(merge_surveys, i64* best, i64* feasible, const i64* leaders, const i64* counts, const real* f,
       const real* violation, i64 n, i64 parts) {
    EACH_ITEM {
        const real *value = f + item * n, *level = violation + item * n;
        i64 leader = leaders[item * parts], count = 0;
        for (i64 part = item * parts; part < (item + 1) * parts; part++) {
            i64 j = leaders[part];
            count += counts[part];
            if (level[j] != level[leader] ? level[j] < level[leader] : value[j] != value[leader] ? value[j] < value[leader] : j < leader)
                leader = j;
        }
        best[item] = leader, feasible[item] = count;
    }
}

KERNEL(duel, i64* winner, real* winner_f, real* winner_violation, const real* f, const real* violation,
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

// base.py's `take`. A row of one number is the common case, and has no loop.
#define TAKE(name, T) KERNEL(name, T* __restrict out, const T* from, const i64* index, i64 n, i64 rows, i64 width) { \
    if (width == 1) EACH_MEMBER(n) out[item] = from[run * rows + index[item]];                                    \
    else EACH_MEMBER(n) {                                                                                         \
        for (i64 j = FIRST_LANE; j < width; j += LANE_STEP) out[item * width + j] = from[(run * rows + index[item]) * width + j]; \
    }                                                                                                             \
}
TAKE(take_reals, real)
TAKE(take_integers, i64)

// `left` lists the positions still in the group. Only the stretch up to the last point taken moves in a round.
KERNEL(peel, i64* out, i64* left_of_all, const real* f, i64 size, i64 keep) {
    EACH_ITEM {
        const real* value = f + item * size;
        i64 *left = left_of_all + item * size, *kept = out + item * keep;
        for (i64 j = 0; j < size; j++) left[j] = j;
        for (i64 taken = 0; taken < keep;) {
            i64 front = 1, found = 0;
            real floor = value[left[taken]];
            for (i64 j = taken + 1; j < size; j++) {
                real next = value[left[j]];
                front += next < floor;
                floor = next < floor ? next : floor;
            }
            i64 quota = (front + 1) / 2 < keep - taken ? (front + 1) / 2 : keep - taken, j = taken;
            for (; found < quota; j++) {
                if (found == 0 || value[left[j]] < floor) floor = value[left[j]], kept[taken + found++] = left[j], left[j] = -1;
            }
            for (i64 to = j; j-- > taken;) {
                if (left[j] >= 0) left[--to] = left[j];
            }
            taken += quota;
        }
    }
}
