// Sorting, and choosing survivors front by front, in parallel: `order` and `peel` of reference/ranking.py.
// Where a run is not `needed`, they give it the indices 0, 1, 2, ... and do no other work.

// The sort is a merge sort in which each entry finds its own place. Ties go by position, which every stage keeps.
template <int KEYS> struct Keys {
    const u64 *major, *minor;  // the second counts only if KEYS is 2

    __device__ __forceinline__ bool precedes(i64 j, i64 i, u64 own_major, u64 own_minor) const {
        const u64 first = major[j], second = KEYS == 2 ? minor[j] : 0;
        const bool wins_tie = KEYS == 2 ? (second < own_minor) | ((second == own_minor) & (j < i)) : j < i;
        return (first < own_major) | ((first == own_major) & wins_tie);
    }

    // The place of entry i once WAYS sorted stretches of `length` entries are one. It bisects the others side by side,
    // so that their loads overlap.
    template <int WAYS> __device__ __forceinline__ i64 merged_place(i64 i, i64 n, i64 length) const {
        const u64 own_major = major[i], own_minor = KEYS == 2 ? minor[i] : 0;
        const i64 start = i & -(length * WAYS), home = i & -length;
        i64 next[WAYS - 1], end[WAYS - 1], place = start + i - home;
#pragma unroll
        for (int way = 0; way < WAYS - 1; way++) {
            next[way] = start + way * length, next[way] += next[way] >= home ? length : 0;
            end[way] = min(next[way] + length, n);
        }
        for (i64 step = length; step; step >>= 1) {
#pragma unroll
            for (int way = 0; way < WAYS - 1; way++) {
                const i64 j = next[way] + step - 1;  // an entry does not precede itself, so i stands for none
                const i64 passed = precedes(j < end[way] ? j : i, i, own_major, own_minor) ? step : 0;
                next[way] += passed, place += passed;
            }
        }
        return place;
    }
};

// The sorted tiles of a run are three rows of n: the major keys, the minor keys and the indices.
template <int KEYS> INLINE void sort_tile(i64* out, u64* sorted, const real* major, const real* minor, i64 start, i64 n) {
    constexpr int MOST = MOST_WARPS * WARP;
    __shared__ u64 given[2][MOST], by_warps[2][MOST];
    __shared__ int sources[MOST];
    const int i = TEAM_RANK, count = (int)min((i64)TEAM_SIZE, n - start), first = i & -WARP;
    const u64 own_major = i < count ? sortable(major[start + i]) : ~0ULL;
    const u64 own_minor = i < count && KEYS == 2 ? sortable(minor[start + i]) : ~0ULL;
    given[0][i] = own_major, given[1][i] = own_minor;
    TEAM_SYNC();
    int place = first;
#pragma unroll
    for (int j = 0; j < WARP; j++) place += Keys<KEYS>{given[0], given[1]}.precedes(first + j, i, own_major, own_minor);
    by_warps[0][place] = own_major, by_warps[1][place] = own_minor, sources[place] = i;
    TEAM_SYNC();
    if (i < count) {
        const i64 to = start + (count > WARP ? Keys<KEYS>{by_warps[0], by_warps[1]}.template merged_place<MOST_WARPS>(i, count, WARP) : i);
        if (TEAM_SIZE >= n) out[to] = sources[i];
        else {
            sorted[to] = by_warps[0][i], sorted[2 * n + to] = start + sources[i];
            if (KEYS == 2) sorted[n + to] = by_warps[1][i];
        }
    }
}

// A team sorts a tile, of an entry a thread: each warp by counting, and then all by a merge.
KERNEL(sort_tiles, i64* out, i64* sorted, const real* major, const real* minor, i64 keys, i64 n, i64 tiles,
       const bool* needed, i64 rows_a_flag) {
    EACH_MEMBER(tiles) {
        const i64 start = i * TEAM_SIZE, row = run * n;
        if (rows_a_flag && !needed[run / rows_a_flag]) {
            if (start + TEAM_RANK < n) out[row + start + TEAM_RANK] = start + TEAM_RANK;
        } else if (keys == 2) sort_tile<2>(out + row, (u64*)sorted + 3 * row, major + row, minor + row, start, n);
        else sort_tile<1>(out + row, (u64*)sorted + 3 * row, major + row, minor + row, start, n);
        TEAM_SYNC();  // before the next tile overwrites the shared arrays
    }
}

// Merges 8 or 16 sorted stretches of `length` entries into one.
KERNEL(merge_tiles, i64* out, i64* merged, const i64* sorted, i64 keys, i64 n, i64 length, i64 ways,
       const bool* needed, i64 rows_a_flag) {
    EACH_MEMBER(n) {
        if (rows_a_flag && !needed[run / rows_a_flag]) continue;
        const u64* from = (const u64*)sorted + 3 * run * n;
        const Keys<1> one{from, from};
        const Keys<2> two{from, from + n};
        const i64 place = keys == 2 ? (ways == 8 ? two.merged_place<8>(i, n, length) : two.merged_place<16>(i, n, length))
                                    : (ways == 8 ? one.merged_place<8>(i, n, length) : one.merged_place<16>(i, n, length));
        i64* to = merged + 3 * run * n + place;
        if (length * ways >= n) out[run * n + place] = from[2 * n + i];
        else {
            to[0] = from[i], to[2 * n] = from[2 * n + i];
            if (keys == 2) to[n] = from[n + i];
        }
    }
}

// A warp a group of up to 1,024 points. Each lane has a stretch of them, and a bit for each that is still `left`.
KERNEL(peel, i64* out, const real* f, i64 size, i64 keep, const bool* needed, i64 rows_a_flag) {
    const int lane = TEAM_RANK, stretch = (int)(size + WARP - 1) / WARP, first = lane * stretch;
    const int own = max(0, min(stretch, (int)size - first));
    EACH_ITEM {
        i64* kept = out + item * keep;
        if (rows_a_flag && !needed[item / rows_a_flag]) {
            EACH_SHARED(j, keep) kept[j] = j;
            continue;
        }
        const real* value = f + item * size + first;
        u32 left = (u32)((1ULL << own) - 1);
        for (int taken = 0; taken < keep;) {
            // The least value left in the lanes before this one, by a scan. Keys, unlike inf, leave room for "none".
            const u64 NONE = ~0ULL;
            u64 floor = NONE;
            for (u32 bits = left; bits; bits &= bits - 1) floor = min(floor, sortable(value[__ffs(bits) - 1]));
            for (int distance = 1; distance < WARP; distance *= 2) floor = min(floor, __shfl_up_sync(WHOLE_WARP, floor, distance));
            floor = __shfl_up_sync(WHOLE_WARP, floor, 1);
            if (lane == 0) floor = NONE;

            u32 front = 0;
            for (u32 bits = left; bits; bits &= bits - 1) {
                u64 next = sortable(value[__ffs(bits) - 1]);
                if (next < floor) floor = next, front |= bits & -bits;
            }
            int through = __popc(front);  // the front's points up to the end of this lane's stretch
            for (int distance = 1; distance < WARP; distance *= 2) {
                int earlier = __shfl_up_sync(WHOLE_WARP, through, distance);
                if (lane >= distance) through += earlier;
            }
            const int quota = min((__shfl_sync(WHOLE_WARP, through, WARP - 1) + 1) / 2, (int)keep - taken);
            for (int rank = through - __popc(front); front && rank < quota; rank++, front &= front - 1)
                kept[taken + rank] = first + __ffs(front) - 1, left &= ~(front & -front);
            taken += max(quota, 1);  // 0 only if all that is left is NaN, which no caller passes
        }
    }
}
