// Sorting, and choosing survivors front by front, in parallel: `order` and `peel` of reference/ranking.py.
// Where a run is not `needed`, they give it the indices 0, 1, 2, ... and do no other work.
struct Entry { u64 major, minor; i64 index; };

INLINE bool precedes(const Entry& a, const Entry& b) {
    return (a.major < b.major) | ((a.major == b.major) & ((a.minor < b.minor) | ((a.minor == b.minor) & (a.index < b.index))));
}

// A merge sort in which each entry finds its own place, so that no thread waits for another.
// This sorts tiles of `length` entries: a place is the count of the entries that precede.
KERNEL(sort_tiles, i64* out, i64* sorted, const real* major, const real* minor, i64 n, i64 length,
       const bool* needed, i64 rows_a_flag) {
    EACH_MEMBER(n) {
        if (rows_a_flag && !needed[run / rows_a_flag]) {
            out[item] = i;
            continue;
        }
        Entry own{sortable(major[item]), sortable(minor[item]), i};
        const i64 start = i & -length, stop = min(start + length, n);
        i64 place = run * n + start;
#pragma unroll 8
        for (i64 j = start; j < stop; j++) place += precedes(Entry{sortable(major[run * n + j]), sortable(minor[run * n + j]), j}, own);
        if (length >= n) out[place] = i;
        else ((Entry*)sorted)[place] = own;
    }
}

// Merges `ways` sorted stretches of `length` entries into one, by bisection in each of the others.
KERNEL(merge_tiles, i64* out, i64* merged, const i64* sorted, i64 n, i64 length, i64 ways,
       const bool* needed, i64 rows_a_flag) {
    EACH_MEMBER(n) {
        if (rows_a_flag && !needed[run / rows_a_flag]) continue;
        const Entry *entries = (const Entry*)sorted + run * n, own = entries[i];
        const i64 start = i & -(length * ways), stop = min(start + length * ways, n), home = i & -length;
        i64 place = run * n + start + (i - home);
        for (i64 other = start; other < stop; other += length) {
            i64 low = other, high = other == home ? other : min(other + length, n);
            while (low < high) {
                i64 middle = (low + high) >> 1;
                bool before = precedes(entries[middle], own);
                low = before ? middle + 1 : low, high = before ? high : middle;
            }
            place += low - other;
        }
        if (length * ways >= n) out[place] = own.index;
        else ((Entry*)merged)[place] = own;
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
