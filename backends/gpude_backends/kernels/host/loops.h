// Inner loops in the form of a ufunc's, for what NumPy has no ufunc for, and for short rows.
typedef void (*InnerLoop)(char**, const npy_intp*, const npy_intp*, void*);
#define AT(T, k) (*(T*)(arrays[k] + i * steps[k]))
#define INNER_LOOP(name) static void name(char** given, const npy_intp* sizes, const npy_intp* given_steps, void*)
// In locals, since a store through a char* could otherwise change them.
#define EACH_ELEMENT(operands)                                                                      \
    char* arrays[operands];                                                                         \
    npy_intp steps[operands];                                                                       \
    for (int k = 0; k < operands; k++) arrays[k] = given[k], steps[k] = given_steps[k];             \
    for (npy_intp i = 0, n = sizes[0]; i < n; i++)

template <class To, class From> static To converted(From value) {
    if constexpr (std::is_floating_point_v<From> && std::is_integral_v<To> && !std::is_same_v<To, bool>)
        return (To)(fabs(value) < 9.2e18 ? (i64)value : INT64_MIN);
    else return (To)value;
}

template <class From, class To> INNER_LOOP(copy_loop) {
    if (given_steps[1] == sizeof(To) && given_steps[0] == 0)
        return (void)std::fill_n((To*)given[1], sizes[0], converted<To>(*(From*)given[0]));
    if (std::is_same_v<From, To> && given_steps[0] == sizeof(To) && given_steps[1] == sizeof(To))
        return (void)memcpy(given[1], given[0], sizes[0] * sizeof(To));
    if (given_steps[0] == sizeof(From) && given_steps[1] == sizeof(To))  // with steps that the compiler knows
        return (void)std::transform((From*)given[0], (From*)given[0] + sizes[0], (To*)given[1], converted<To, From>);
    EACH_ELEMENT(2) AT(To, 1) = converted<To>(AT(From, 0));
}

// With steps that the compiler knows, so that it can use SIMD: 1 for a dense array, or 0 for a single value.
template <class T, int FIRST, int SECOND>
static void dense_where(npy_intp n, const signed char* flags, const T* first, const T* second, T* __restrict out) {
    for (npy_intp i = 0; i < n; i++) {
        const T mask = (signed char)-(flags[i] != 0);
        out[i] = (first[FIRST * i] & mask) | (second[SECOND * i] & ~mask);
    }
}

// T is an integer as wide as the values, whose bits may be anything where they are not chosen.
template <class T> INNER_LOOP(where_loop) {
    if (given_steps[0] == 0) {
        const int k = *given[0] ? 1 : 2;
        char* arrays[] = {given[k], given[3]};
        const npy_intp steps[] = {given_steps[k], given_steps[3]};
        return copy_loop<T, T>(arrays, sizes, steps, nullptr);
    }
    const bool first = given_steps[1] == sizeof(T), second = given_steps[2] == sizeof(T);
    if (given_steps[0] == 1 && given_steps[3] == sizeof(T) && (first || !given_steps[1]) && (second || !given_steps[2])) {
        const auto loop = first ? (second ? dense_where<T, 1, 1> : dense_where<T, 1, 0>) : (second ? dense_where<T, 0, 1> : dense_where<T, 0, 0>);
        return loop(sizes[0], (signed char*)given[0], (T*)given[1], (T*)given[2], (T*)given[3]);
    }
    EACH_ELEMENT(4) {
        const T mask = -(T)(AT(char, 0) != 0);  // no branch to mispredict
        AT(T, 3) = (AT(T, 1) & mask) | (AT(T, 2) & ~mask);
    }
}

// sizes[0] rows of sizes[1] elements. The steps between rows come first; within one they are as for `dense_where`.
// The output may be the first input, as in a sum.
template <class T, class Operation, int FIRST, int SECOND> INNER_LOOP(dense_rows) {
    const npy_intp length = sizes[1];
    EACH_ELEMENT(3) {
        const T *first = &AT(T, 0), *second = &AT(T, 1);
        auto* out = &AT(decltype(Operation()(T(), T())), 2);
#pragma GCC ivdep
        for (npy_intp j = 0; j < length; j++) out[j] = Operation()(first[FIRST * j], second[SECOND * j]);
    }
}

template <class T, class Operation> INNER_LOOP(rows_loop) {
    const auto loop = !given_steps[3] ? dense_rows<T, Operation, 0, 1> : !given_steps[4] ? dense_rows<T, Operation, 1, 0> : dense_rows<T, Operation, 1, 1>;
    loop(given, sizes, given_steps, nullptr);
}

// An index counts steps of given_steps[3] bytes.
template <class T> INNER_LOOP(gather_loop) {
    const npy_intp step = given_steps[3];
    if (given_steps[1] == 0) {
        char* arrays[] = {given[0] + *(i64*)given[1] * step, given[2]};
        const npy_intp steps[] = {given_steps[0], given_steps[2]};
        return copy_loop<T, T>(arrays, sizes, steps, nullptr);
    }
    EACH_ELEMENT(3) AT(T, 2) = *(T*)((char*)&AT(T, 0) + AT(i64, 1) * step);
}

template <class T> INNER_LOOP(scatter_loop) {
    const npy_intp step = given_steps[3];
    EACH_ELEMENT(3) *(T*)((char*)&AT(T, 2) + AT(i64, 1) * step) = AT(T, 0);
}

// Among sizes[1] terms, given_steps[2] bytes apart. The first NaN wins.
template <class T, bool GREATEST> INNER_LOOP(find_loop) {
    EACH_ELEMENT(2) {
        T best = AT(T, 0);
        i64 found = 0;
        for (npy_intp k = 1; k < sizes[1] && best == best; k++) {
            T next = *(T*)((char*)&AT(T, 0) + k * given_steps[2]);
            if (GREATEST ? !(next <= best) : !(next >= best)) best = next, found = k;
        }
        AT(i64, 1) = found;
    }
}

// Of sizes[1] dense terms, from 8 to 128, in NumPy's order: eight running sums, their tree, and then the rest.
template <class T> INNER_LOOP(sum_loop) {
    const npy_intp terms = sizes[1], whole = terms / 8 * 8;
    EACH_ELEMENT(2) {
        const T* term = &AT(T, 0);
        T sums[8];
        std::copy_n(term, 8, sums);
        for (npy_intp k = 8; k < whole; k += 8)
            for (int j = 0; j < 8; j++) sums[j] += term[k + j];
        T total = ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]));
        for (npy_intp k = whole; k < terms; k++) total += term[k];
        AT(T, 1) = 0 + total;  // which makes -0 a 0
    }
}

// Whether all, or any, of sizes[1] dense flags hold. They are at least 8, and the last word overlaps the one before it.
template <bool ALL> INNER_LOOP(flags_loop) {
    const npy_intp terms = sizes[1];
    EACH_ELEMENT(2) {
        u64 found = 0, word;
        for (npy_intp k = 0; k < terms; k += 8) {
            memcpy(&word, &AT(char, 0) + std::min(k, terms - 8), 8);
            found |= ALL ? (word - 0x0101010101010101) & ~word & 0x8080808080808080 : word;  // a byte that is 0
        }
        AT(bool, 1) = ALL ? !found : found;
    }
}

// Calls `choose` with a value of the type that NumPy's letter and size name.
template <class Choose> static InnerLoop with_type(int kind, int size, Choose choose) {
    if (kind == 'f') return size == 4 ? choose(float()) : choose(double());
    if (kind == 'b') return choose(bool());
    return size == 1 ? choose((signed char)0) : size == 4 ? choose(int()) : choose(i64());
}

static InnerLoop own_loop(const std::string& name, int from, int from_size, int to, int to_size) {
    return with_type(from, from_size, [&](auto source) -> InnerLoop {
        typedef decltype(source) From;
        typedef std::conditional_t<sizeof(From) == 1, signed char, std::conditional_t<sizeof(From) == 4, int, i64>> Bits;
        if (name == "where") return where_loop<Bits>;
        if (name == "gather") return gather_loop<Bits>;
        if (name == "scatter") return scatter_loop<Bits>;
        if (name == "argmax") return find_loop<From, true>;
        if (name == "argmin") return find_loop<From, false>;
        if (name == "all") return flags_loop<true>;
        if (name == "any") return flags_loop<false>;
        if constexpr (std::is_floating_point_v<From>) {
            if (name == "sum") return sum_loop<From>;
            if (name == "add") return rows_loop<From, std::plus<>>;
            if (name == "subtract") return rows_loop<From, std::minus<>>;
            if (name == "multiply") return rows_loop<From, std::multiplies<>>;
            if (name == "divide") return rows_loop<From, std::divides<>>;
            if (name == "less") return rows_loop<From, std::less<>>;
            if (name == "less_equal") return rows_loop<From, std::less_equal<>>;
            if (name == "greater") return rows_loop<From, std::greater<>>;
            if (name == "greater_equal") return rows_loop<From, std::greater_equal<>>;
        }
        return with_type(to, to_size, [](auto target) -> InnerLoop { return copy_loop<From, decltype(target)>; });
    });
}
#undef AT
#undef INNER_LOOP
#undef EACH_ELEMENT
