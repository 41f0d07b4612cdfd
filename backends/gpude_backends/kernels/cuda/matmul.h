// A batch of matrix products, each as `parts` partial products. A thread sums every parts-th term of one entry.
KERNEL(matmul, real* out, const real* a, const real* b, i64 n, i64 inner, i64 m, i64 parts) {
    EACH_MEMBER(n * m) {
        const i64 owner = run / parts, row = i / m, column = i - row * m;
        real sum = 0;
        const real *along = a + (owner * n + row) * inner, *down = b + owner * inner * m + column;
        i64 k = run - owner * parts;
        for (; k + (AT_ONCE - 1) * parts < inner; k += AT_ONCE * parts) {
#pragma unroll
            for (int ahead = 0; ahead < AT_ONCE; ahead++) sum += along[k + ahead * parts] * down[(k + ahead * parts) * m];
        }
        for (; k < inner; k += parts) sum += along[k] * down[k * m];
        out[item] = sum;
    }
}
