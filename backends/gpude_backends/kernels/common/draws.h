// Uniform and normal numbers, points of the box, and distinct donors, as in reference/streams.py.
INLINE real unit(u64 word) {
    constexpr int bits = sizeof(real) == 8 ? 53 : 24;
    return (real)(i64)(word >> (64 - bits)) * (real)(1.0 / (1LL << bits));
}

KERNEL(uniform, real* out, const i64* key, i64 purpose, i64 n) {
    Stream stream = open_stream(key, purpose);
    EACH_MEMBER(n) out[item] = unit(word_at(stream, run, i));
}

KERNEL(scatter, real* out, const i64* key, i64 purpose, i64 n, i64 dim, const real* lower, const real* upper,
       i64 box_runs) {
    Stream stream = open_stream(key, purpose);
    EACH_MEMBER(n) {
        const i64 box = box_runs > 1 ? run * dim : 0;
        for (i64 j = FIRST_LANE; j < dim; j += LANE_STEP) {
            const real low = lower[box + j], high = upper[box + j];
            real x = low + unit(word_at(stream, run, i * dim + j)) * (high - low);
            out[item * dim + j] = x < high ? x : high;
        }
    }
}

KERNEL(normal, real* out, const i64* key, i64 purpose, i64 n, const real* quantiles) {
    Stream stream = open_stream(key, purpose);
    EACH_MEMBER(n) {
        u64 word = word_at(stream, run, i);
        const real* knot = quantiles + (word >> 52);
        out[item] = knot[0] + (real)(int)(word & 0xFFFFFF) * (real)(1.0 / 16777216) * (knot[1] - knot[0]);
    }
}

// Decodes a Lehmer code whose digits lie `step` apart. Going backwards leaves each digit raw until it is used.
INLINE void decode(i64* digit, i64 step, i64 count, i64 member) {
    for (i64 k = count - 1; k >= 0; k--) {
        i64 index = digit[k * step];
        for (i64 earlier = k - 1; earlier >= 0; earlier--) index += index >= digit[earlier * step];
        digit[k * step] = index + (index >= member);
    }
}

INLINE void draw_donors(i64* digit, i64 step, i64 count, Stream& stream, i64 run, i64 i, i64 n, i64 archive) {
    for (i64 k = 0; k < count; k++)
        digit[k * step] = below(word_at(stream, run, k * n + i), n - 1 - k + (k == count - 1 ? archive : 0));
    decode(digit, step, count, i);
}

template <int COUNT> INLINE void few_donors(i64* out, Stream& stream, i64 run, i64 i, i64 n, i64 archive) {
    i64 digit[COUNT];
    draw_donors(digit, 1, COUNT, stream, run, i, n, archive);
    for (int k = 0; k < COUNT; k++) out[k * n] = digit[k];
}

#if ON_HOST
constexpr int DRAWN_AT_ONCE = 16, MOST_SIDE_BY_SIDE = 64;  // members, and donors of each

// As `draw_donors`, for some `members` from `start` on, whose digits fill SIMD registers.
INLINE void neighbours_donors(i64* out, Stream& stream, i64 run, i64 start, i64 members, i64 n, i64 count, i64 archive) {
    i64 digit[MOST_SIDE_BY_SIDE][DRAWN_AT_ONCE];
    for (i64 k = 0; k < count; k++) {
        const i64 limit = n - 1 - k + (k == count - 1 ? archive : 0);
        i64 index[DRAWN_AT_ONCE];
        for (int m = 0; m < DRAWN_AT_ONCE; m++) index[m] = digit[k][m] = below(word_at(stream, run, k * n + start + m), limit);
        for (i64 earlier = k - 1; earlier >= 0; earlier--)
            for (int m = 0; m < DRAWN_AT_ONCE; m++) index[m] += index[m] >= digit[earlier][m];
        for (int m = 0; m < members; m++) out[k * n + start + m] = index[m] + (index[m] >= start + m);
    }
}
#endif

KERNEL(donors, i64* out, const i64* key, i64 purpose, i64 n, i64 count, i64 archive) {
    Stream stream = open_stream(key, purpose);
#if ON_HOST
    const i64 donors = count;
    if (donors <= MOST_SIDE_BY_SIDE) {
        EACH_STRETCH(n, DRAWN_AT_ONCE) neighbours_donors(out + run * donors * n, stream, run, item - run * n, count, n, donors, archive);
        return;
    }
#endif
    EACH_MEMBER(n) {
        i64* own = out + run * count * n + i;
        if (count == 2) few_donors<2>(own, stream, run, i, n, archive);
        else if (count == 3) few_donors<3>(own, stream, run, i, n, archive);
        else if (count == 4) few_donors<4>(own, stream, run, i, n, archive);
        else if (count == 5) few_donors<5>(own, stream, run, i, n, archive);
        else draw_donors(own, n, count, stream, run, i, n, archive);
    }
}
