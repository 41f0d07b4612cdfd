// What generated CUDA starts with: those of NumPy's operations that CUDA's library lacks.
#define INLINE static __device__ __forceinline__
#undef INFINITY
#undef NAN
#define INFINITY __longlong_as_double(0x7ff0000000000000LL)
#define NAN __longlong_as_double(0x7ff8000000000000LL)

// CuPy builds every kernel to read a float32 below 1.2e-38 as 0, yet such a constraint value is a violation.
INLINE bool exceeds(double a, double b) { return a > b; }
INLINE bool exceeds(float a, float b) {
    int mask;
    asm("{ .reg .pred p; setp.gt.f32 p, %1, %2; selp.s32 %0, 1, 0, p; }" : "=r"(mask) : "f"(a), "f"(b));
    return mask;
}

template <class T> INLINE T log_add_exp(T a, T b) {
    return a == b ? a + (T)0.6931471805599453 : (a > b ? a : b) + log1p(exp(-fabs(a - b)));
}

// Remainders have the divisor's sign, and quotients round down.
template <class T> INLINE T real_remainder(T a, T b) {
    T rest = fmod(a, b);
    return b == 0 ? rest : rest == 0 ? copysign((T)0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

template <class T> INLINE T real_quotient(T a, T b) {
    T rest = fmod(a, b), whole = (a - rest) / b - (rest != 0 && (rest < 0) != (b < 0));
    return b == 0 ? a / b : whole == 0 ? copysign((T)0, a / b) : rint(whole);
}

template <class T> INLINE T whole_remainder(T a, T b) {
    T rest = b == 0 || b == -1 ? 0 : a % b;
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

template <class T> INLINE T whole_quotient(T a, T b) {
    return b == 0 ? 0 : b == -1 ? (T)(0ULL - a) : a / b - (a % b != 0 && (a < 0) != (b < 0));
}

template <class T> INLINE T whole_power(T base, T exponent) {
    unsigned long long result = 1, factor = base;
    for (; exponent > 0; exponent >>= 1, factor *= factor) result *= exponent & 1 ? factor : 1;
    return (T)result;
}
