// What generated C for the host starts with.
#include <math.h>
#include <stddef.h>

typedef ptrdiff_t Size;
typedef struct { void (*run)(char**, const Size*, const Size*, void*); void* data; } Loop;  // one of NumPy's

static inline void call(const Loop* loop, char** arrays, Size n, const Size* steps) { loop->run(arrays, &n, steps, loop->data); }

// The order in which NumPy sums at least 8 terms: eight running sums up to 128 terms, and halves beyond.
#define SUMS(T)                                                                                    \
    static inline __attribute__((always_inline)) T short_sum_##T(const T* terms, Size n) {         \
        T s[8];                                                                                    \
        for (int k = 0; k < 8; k++) s[k] = terms[k];                                               \
        for (Size at = 8; at < n - n % 8; at += 8)                                                 \
            for (int k = 0; k < 8; k++) s[k] += terms[at + k];                                     \
        T sum = ((s[0] + s[1]) + (s[2] + s[3])) + ((s[4] + s[5]) + (s[6] + s[7]));                 \
        for (Size at = n - n % 8; at < n; at++) sum += terms[at];                                  \
        return sum;                                                                                \
    }                                                                                              \
    static inline T long_sum_##T(const T* terms, Size n) {                                         \
        if (n <= 128) return short_sum_##T(terms, n);                                              \
        Size half = n / 2 - n / 2 % 8;                                                             \
        return long_sum_##T(terms, half) + long_sum_##T(terms + half, n - half);                   \
    }
SUMS(float)
SUMS(double)
