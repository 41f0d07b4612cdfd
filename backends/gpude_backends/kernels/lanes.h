// W coordinates as one value: a SIMD register on the host, a scalar on the GPU and for very short rows.
template <int W> struct Lanes;

template <> struct Lanes<1> {
    typedef real Real;
    typedef u32 Word;
    INLINE Real load(const real* from) { return *from; }
    INLINE void store(real* to, Real value) { *to = value; }
    INLINE Real all(real value) { return value; }
    INLINE Word count_from(u32 first) { return first; }
    INLINE Real to_real(Word word) { return (real)(int)word; }
};

#if WIDTH > 1
template <int W> struct Lanes {
    typedef real Real __attribute__((vector_size(W * sizeof(real))));
    typedef u32 Word __attribute__((vector_size(W * 4)));
    INLINE Real load(const real* from) { Real value; memcpy(&value, from, sizeof value); return value; }
    INLINE void store(real* to, Real value) { memcpy(to, &value, sizeof value); }
    INLINE Real all(real value) { return value - Real{}; }
    INLINE Word count_from(u32 first) {
        static const u32 offsets[] = {0, 1, 2, 3, 4, 5, 6, 7};
        Word word;
        memcpy(&word, offsets, sizeof word);
        return word + first;
    }
    template <class Bits> INLINE Real to_real(Bits word) { return __builtin_convertvector((decltype(word < word))word, Real); }
};
#endif

// The stride of an axis that broadcasts when its length is 1.
INLINE i64 stride(i64 length, i64 step) { return length > 1 ? step : 0; }
