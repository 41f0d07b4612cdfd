// Inner loops in the form of a ufunc's, for what NumPy has no ufunc for.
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

// An index counts steps of given_steps[3] bytes.
template <class T> INNER_LOOP(gather_loop) {
    const npy_intp step = given_steps[3];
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
        return with_type(to, to_size, [](auto target) -> InnerLoop { return copy_loop<From, decltype(target)>; });
    });
}
#undef AT
#undef INNER_LOOP
#undef EACH_ELEMENT
