// Sorting, and choosing survivors front by front, on one thread: `order` and `peel` of reference/ranking.py.
struct Entry { u64 key; i64 index; };

// A stable distribution sort: spread the keys' own range over about n buckets, then sort the buckets.
// It drops the buckets that lie wholly behind the first `keep` entries, and gives the count of the entries left.
TARGETED static i64 sort_entries(Entry* entries, Entry* spare, i64 n, i64 keep) {
    constexpr i64 FEW = 24;
    if (n > FEW) {
        u64 low = ~0ULL, high = 0;
        for (i64 j = 0; j < n; j++) low = std::min(low, entries[j].key), high = std::max(high, entries[j].key);
        if (low == high) return n;
        int shift = 0;
        while (((high - low) >> shift) >= (u64)std::min<i64>(2 * n, 4096)) shift++;
        std::vector<i64> ends(((high - low) >> shift) + 2);
        for (i64 j = 0; j < n; j++) ends[((entries[j].key - low) >> shift) + 1]++;
        u64 buckets = 1;
        while ((ends[buckets] += ends[buckets - 1]) < std::min(keep, n)) buckets++;
        if (ends[buckets] < n) {
            i64 left = 0;
            for (i64 j = 0; j < n; j++) {
                const Entry entry = entries[j];
                entries[left] = entry, left += ((entry.key - low) >> shift) < buckets;  // no branch to mispredict
            }
            n = left;
        }
        for (i64 j = 0; j < n; j++) spare[ends[(entries[j].key - low) >> shift]++] = entries[j];
        memcpy(entries, spare, n * sizeof(Entry));
        for (i64 bucket = 0, start = 0; bucket < (i64)buckets; start = ends[bucket++]) {
            if (ends[bucket] - start <= FEW) continue;
            const i64 left = sort_entries(entries + start, spare, ends[bucket] - start, keep - start);
            if (bucket + 1 == (i64)buckets) n = start + left;
        }
    }
    for (i64 j = 1; j < n; j++) {  // one pass finishes every small bucket
        Entry entry = entries[j];
        i64 at = j;
        for (; at > 0 && entries[at - 1].key > entry.key; at--) entries[at] = entries[at - 1];
        entries[at] = entry;
    }
    return n;
}

KERNEL(order, i64* out, i64* scratch, const real* major, const real* minor, i64 keys, i64 n, i64 keep) {
    EACH_ITEM {
        Entry *entries = (Entry*)scratch + 2 * item * n, *spare = entries + n;
        for (i64 j = 0; j < n; j++) entries[j] = Entry{sortable(major[item * n + j]), j};
        const i64 left = sort_entries(entries, spare, n, keep);
        for (i64 start = 0, end; keys == 2 && start < keep; start = end) {
            for (end = start + 1; end < left && entries[end].key == entries[start].key;) end++;
            if (end - start == 1) continue;
            for (i64 j = start; j < end; j++) entries[j].key = sortable(minor[item * n + entries[j].index]);
            sort_entries(entries + start, spare, end - start, keep - start);
        }
        for (i64 j = 0; j < keep; j++) out[item * keep + j] = entries[j].index;
    }
}

// `left` lists the positions still in the group. Only the stretch up to the last point taken moves in a round.
KERNEL(peel, i64* out, i64* scratch, const real* f, i64 size, i64 keep) {
    EACH_ITEM {
        const real* value = f + item * size;
        i64 *left = scratch + item * size, *kept = out + item * keep;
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
