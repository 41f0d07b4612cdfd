// A batch of matrix products, each as `parts` partial products. A thread sums every parts-th term of one entry.
KERNEL(matmul, real* out, const real* a, const real* b, i64 n, i64 inner, i64 m, i64 parts) {
    EACH_MEMBER(n * m) {
        const i64 owner = run / parts, row = i / m, column = i - row * m;
        real sum = 0;
        for (i64 k = run - owner * parts; k < inner; k += parts)
            sum += a[(owner * n + row) * inner + k] * b[(owner * inner + k) * m + column];
        out[item] = sum;
    }
}
