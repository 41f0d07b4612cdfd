// Sorting, and choosing survivors front by front, on one thread: `order` and `peel` of reference/ranking.py.
struct Entry { u64 key; i64 index; };

// A stable distribution sort: spread the keys' own range over about n buckets, then sort the buckets.
TARGETED static void sort_entries(Entry* entries, Entry* spare, i64 n) {
    constexpr i64 FEW = 24;
    if (n > FEW) {
        u64 low = ~0ULL, high = 0;
        for (i64 j = 0; j < n; j++) low = std::min(low, entries[j].key), high = std::max(high, entries[j].key);
        if (low == high) return;
        int shift = 0;
        while (((high - low) >> shift) >= (u64)std::min<i64>(2 * n, 4096)) shift++;
        std::vector<i64> ends(((high - low) >> shift) + 2);
        for (i64 j = 0; j < n; j++) ends[((entries[j].key - low) >> shift) + 1]++;
        for (size_t b = 1; b < ends.size(); b++) ends[b] += ends[b - 1];
        for (i64 j = 0; j < n; j++) spare[ends[(entries[j].key - low) >> shift]++] = entries[j];
        memcpy(entries, spare, n * sizeof(Entry));
        i64 start = 0;
        for (i64 end : ends) {
            if (end - start > FEW) sort_entries(entries + start, spare, end - start);
            start = end;
        }
    }
    for (i64 j = 1; j < n; j++) {  // one pass finishes every small bucket
        Entry entry = entries[j];
        i64 at = j;
        for (; at > 0 && entries[at - 1].key > entry.key; at--) entries[at] = entries[at - 1];
        entries[at] = entry;
    }
}

KERNEL(order, i64* out, i64* scratch, const real* major, const real* minor, i64 keys, i64 n) {
    EACH_ITEM {
        Entry *entries = (Entry*)scratch + 2 * item * n, *spare = entries + n;
        for (i64 j = 0; j < n; j++) entries[j] = Entry{sortable(major[item * n + j]), j};
        sort_entries(entries, spare, n);
        for (i64 start = 0, end; keys == 2 && start < n; start = end) {
            for (end = start + 1; end < n && entries[end].key == entries[start].key;) end++;
            if (end - start == 1) continue;
            for (i64 j = start; j < end; j++) entries[j].key = sortable(minor[item * n + entries[j].index]);
            sort_entries(entries + start, spare, end - start);
        }
        for (i64 j = 0; j < n; j++) out[item * n + j] = entries[j].index;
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
