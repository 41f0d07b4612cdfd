// Random words as a function of a key, a purpose and an index, as in reference/streams.py.
constexpr u64 GOLDEN = 0x9E3779B97F4A7C15ULL;

INLINE u64 mix(u64 z) {
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL;
    return z ^ (z >> 31);
}

// The words of one purpose. A thread that stays within a run derives that run's stream once.
struct Stream { const i64* key; i64 purpose, run; u64 start; };

INLINE Stream open_stream(const i64* key, i64 purpose) { return Stream{key, purpose, -1, 0}; }

INLINE u64 word_at(Stream& stream, i64 run, i64 index) {
    if (run != stream.run) {
        stream.run = run;
        stream.start = mix((u64)(stream.key[run] ^ stream.purpose));
    }
    return mix(stream.start + (u64)(index + 1) * GOLDEN);
}

INLINE i64 below(u64 word, i64 limit) { return (i64)(((word >> 32) * (u64)limit) >> 32); }

// A row's draws first, first + 1, ... are hashes of these counters, as integers below 2^24.
constexpr u32 COUNTER_STEP = 0x9E3779B9u;

template <int W> INLINE typename Lanes<W>::Word draw_counters(u64 word, int first) {
    return (typename Lanes<W>::Word)Lanes<W>::count_from(1) * COUNTER_STEP + ((u32)first * COUNTER_STEP + (u32)word);
}

template <int W> INLINE typename Lanes<W>::Int hashed(typename Lanes<W>::Word z) {
    z = (z ^ (z >> 16)) * 0x85EBCA6Bu;
    z = (z ^ (z >> 13)) * 0xC2B2AE35u;
    return (typename Lanes<W>::Int)((z ^ (z >> 16)) >> 8);
}

template <int W> INLINE typename Lanes<W>::Int coordinate_draws(u64 word, int first) {
    return Lanes<W>::part(hashed<W>(draw_counters<W>(word, first)), 0);
}

// A draw is below this exactly when draw / 2^24 < chance.
INLINE int threshold(real chance) {
    real scaled = chance > 0 ? (chance < 1 ? chance : (real)1) * 16777216 : (real)0;
    return (int)scaled + ((real)(int)scaled < scaled);
}
