// The C library's exp, four at a time. Without AVX-512, NumPy calls it for each element, and that is most of a fit's time.
// From 2.28, glibc's errs by under 0.511 units in the last place. So its result is the nearest double, unless the true
// value lies almost halfway between two. We compute some more digits, and ask the library only in those cases.
#if defined(__GLIBC__) && defined(__x86_64__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 28)
#include <immintrin.h>

namespace quick_exp {
constexpr int BITS = 7, STEPS = 1 << BITS;  // of the table of powers of two
constexpr npy_intp STRETCH = 256;           // elements whose doubtful ones are listed, and then done together
constexpr double DOUBT = 0.025 * 0x1p-52;   // the library's 0.011, and our own error: five roundings of 0.002 each
constexpr double LARGEST = 700;             // of an argument whose result is sure to be a normal number

static const struct Powers {
    alignas(16) double parts[STEPS][2];  // 2^(j / STEPS) as a sum
    Powers() {
        for (int j = 0; j < STEPS; j++) {
            const long double power = exp2l((long double)j / STEPS);
            parts[j][0] = (double)power, parts[j][1] = (double)(power - parts[j][0]);
        }
    }
} powers;

#define WITH_FMA __attribute__((target("avx2,fma")))
WITH_FMA static inline __m256d all(double value) { return _mm256_set1_pd(value); }

// Gives a bit for each result that is in doubt.
WITH_FMA static inline int four(const double* from, double* to) {
    constexpr long double STEP = 0.693147180559945309417232121458L / STEPS;
    constexpr double STEP_HIGH = 0x1.62e42fefa39efp-1 / STEPS, STEP_LOW = 0x1.abc9e3b39803fp-56 / STEPS;
    // x = k * STEP + r. Adding 1.5 * 2^52 rounds to a whole number, and leaves that in the low bits.
    const __m256d x = _mm256_loadu_pd(from), shifted = _mm256_fmadd_pd(x, all(1 / STEP), all(0x1.8p52)), k = shifted - 0x1.8p52;
    const __m256d r = _mm256_fnmadd_pd(k, all(STEP_LOW), _mm256_fnmadd_pd(k, all(STEP_HIGH), x));
    __m256d series = all(1. / 720);
    for (const double factor : {1. / 120, 1. / 24, 1. / 6, 1. / 2}) series = _mm256_fmadd_pd(series, r, all(factor));
    series = _mm256_fmadd_pd(series, r * r, r);  // exp(r) - 1
    const __m256i bits = _mm256_castpd_si256(shifted);
    const auto power = [&](int lane) { return powers.parts[bits[lane] & (STEPS - 1)]; };
    const __m256d even = _mm256_loadu2_m128d(power(2), power(0)), odd = _mm256_loadu2_m128d(power(3), power(1));
    const __m256d high = _mm256_unpacklo_pd(even, odd), low = _mm256_fmadd_pd(high, series, _mm256_unpackhi_pd(even, odd));
    const __m256d above = high + (low + DOUBT), below = high + (low - DOUBT);
    const __m256i exponent = _mm256_slli_epi64(_mm256_srli_epi64(bits, BITS), 52);
    _mm256_storeu_pd(to, _mm256_castsi256_pd(_mm256_add_epi64(_mm256_castpd_si256(above), exponent)));
    const __m256d is_extreme = _mm256_cmp_pd(_mm256_andnot_pd(all(-0.), x), all(LARGEST), _CMP_NLE_UQ);
    return _mm256_movemask_pd(_mm256_or_pd(is_extreme, _mm256_cmp_pd(above, below, _CMP_NEQ_UQ)));
}

// In the form of a ufunc's loop. The result must not lie on the argument.
WITH_FMA static void loop(char** arrays, const npy_intp* sizes, const npy_intp* steps, void*) {
    const double* from = (double*)arrays[0];
    double* to = (double*)arrays[1];
    const npy_intp n = sizes[0], in_fours = steps[0] == 8 && steps[1] == 8 ? n / 4 * 4 : 0;
    for (npy_intp first = 0; first < in_fours; first += STRETCH) {
        u64 doubts[STRETCH / 64] = {};
        for (npy_intp i = 0; i < std::min(STRETCH, in_fours - first); i += 4)
            doubts[i / 64] |= (u64)four(from + first + i, to + first + i) << i % 64;
        for (npy_intp word = 0; word < STRETCH / 64; word++)
            for (u64 left = doubts[word]; left; left &= left - 1) {
                const npy_intp i = first + 64 * word + __builtin_ctzll(left);
                to[i] = exp(from[i]);
            }
    }
    for (npy_intp i = in_fours; i < n; i++) *(double*)(arrays[1] + i * steps[1]) = exp(*(double*)(arrays[0] + i * steps[0]));
}
#undef WITH_FMA

// Ours, if it gives the bits of NumPy's loop. A loop with a formula of its own differs at some in a hundred points.
static InnerLoop in_place_of(InnerLoop numpys, void* data) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return numpys;
    const npy_intp n = 1 << 13, steps[] = {8, 8};
    std::vector<double> x(n), theirs(n), ours(n);
    for (npy_intp i = 0; i < n; i++) x[i] = (i - n / 2) * 0.00731;
    char *first[] = {(char*)x.data(), (char*)theirs.data()}, *second[] = {(char*)x.data(), (char*)ours.data()};
    numpys(first, &n, steps, data), loop(second, &n, steps, data);
    return theirs == ours ? loop : numpys;
}
}  // namespace quick_exp
#else
namespace quick_exp {
static InnerLoop in_place_of(InnerLoop numpys, void*) { return numpys; }
}
#endif
