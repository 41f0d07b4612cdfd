// W coordinates as one value: a SIMD register on the host, a scalar on the GPU and for very short rows.
// Word and Int hold one 32-bit integer a coordinate. An Int from a comparison is a mask.
template <int W> struct Lanes;

template <> struct Lanes<1> {
    static constexpr int PARTS = 1;
    typedef real Real;
    typedef u32 Word;
    typedef int Int;
    INLINE Real load(const real* from) { return *from; }
    INLINE void store(real* to, Real value) { *to = value; }
    INLINE Real all(real value) { return value; }
    INLINE Int count_from(int first) { return first; }
    INLINE Int part(Int value, int) { return value; }
    INLINE Real to_real(Int value) { return (real)value; }
    INLINE Real pick(Int mask, Real first, Real second) { return mask ? first : second; }
    INLINE bool every(Int mask) { return mask; }
};

#if WIDTH > 1
// An Int has room for the coordinates of two registers of doubles. `part` gives those of one, each twice, so that its
// masks are as wide as a double.
template <> struct Lanes<WIDTH> {
    static constexpr int W = WIDTH, BYTES = W * sizeof(real), PARTS = sizeof(real) / 4;
    typedef real Real __attribute__((vector_size(BYTES)));
    typedef u32 Word __attribute__((vector_size(BYTES)));
    typedef int Int __attribute__((vector_size(BYTES)));
    INLINE Real load(const real* from) { Real value; memcpy(&value, from, BYTES); return value; }
    INLINE void store(real* to, Real value) { memcpy(to, &value, BYTES); }
    INLINE Real all(real value) { return value - Real{}; }
    INLINE Int count_from(int first) {
        static const int offsets[] = {0, 1, 2, 3, 4, 5, 6, 7};
        Int value;
        memcpy(&value, offsets, BYTES);
        return value + first;
    }
    INLINE Int part(Int value, int which) {
        Int doubled{};
#pragma GCC unroll 8
        for (int k = 0; k < W * PARTS; k++) doubled[k] = value[which * W + k / PARTS];
        return doubled;
    }
    INLINE Real to_real(Int value) {
        real each[W];
        for (int k = 0; k < W; k++) each[k] = (real)value[k * PARTS];
        return load(each);
    }
    INLINE Real pick(Int mask, Real first, Real second) { return (Real)(mask < 0 ? (Int)first : (Int)second); }
    INLINE bool every(Int mask) {
        u64 halves[BYTES / 8], all = ~0ULL;
        memcpy(halves, &mask, BYTES);
        for (u64 half : halves) all &= half;
        return all == ~0ULL;
    }
};
#endif

// The stride of an axis that broadcasts when its length is 1.
INLINE i64 stride(i64 length, i64 step) { return length > 1 ? step : 0; }

constexpr int AT_ONCE = ON_HOST ? 1 : 8;  // turns of a loop whose loads overlap: a GPU's thread does not look past a branch

// A team's share of 0, 1, ..., n - 1.
#define EACH_SHARED(j, n) for (int j = TEAM_RANK; j < (int)(n); j += TEAM_SIZE)

// An integer that orders as the number does.
INLINE u64 sortable(real value) {
    double wide = (double)value + 0.0;  // -0 becomes +0
    u64 bits;
    memcpy(&bits, &wide, sizeof bits);
    return bits ^ ((u64)((i64)bits >> 63) | 1ULL << 63);
}
