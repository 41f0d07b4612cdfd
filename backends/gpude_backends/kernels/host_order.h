// reference/ranking.py's `order`, for the host alone: a GPU sorts with CuPy's own argsort.
struct Entry { u64 key; i64 index; };

// An integer that orders as the number does.
INLINE u64 sortable(real value) {
    double wide = (double)value + 0.0;  // -0 becomes +0
    u64 bits;
    memcpy(&bits, &wide, sizeof bits);
    return bits ^ ((u64)((i64)bits >> 63) | 1ULL << 63);
}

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
