// The kernels as a Python extension. Arguments are checked against each kernel's own signature.
#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NO_IMPORT  // only the layout of a ufunc is needed, none of NumPy's C functions
#include <Python.h>
#include <numpy/ndarraytypes.h>
#include <numpy/ufuncobject.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <cstdint>
#include <cstring>
#include <functional>
#include <mutex>
#include <string>
#include <system_error>
#include <thread>
#include <tuple>
#include <utility>
#include <vector>
#ifdef _WIN32
#include <process.h>
#else
#include <unistd.h>
#endif

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

#include "signals.h"
#include "threads.h"

static std::atomic<int> thread_count{1};
constexpr i64 CHUNK_WORK = 1 << 13, THREADED_WORK = 1 << 15;
constexpr i64 UNATTENDED_WORK = 1 << 22;  // between two looks for a signal: some milliseconds

// Runs task(first, last) over all items, each of this much work, on as many threads as that pays for.
// It needs an Unlocked, and returns false if that was abandoned.
template <class Task> static bool spread(i64 items, i64 work, const Task& task) {
    if (items * work < THREADED_WORK) return task(0, items), !(Unlocked::current && Unlocked::current->abandoned);
    Unlocked& call = *Unlocked::current;
    const i64 slice = std::max<i64>(UNATTENDED_WORK / work, 1);
    const auto attended = [&](i64 first, i64 last) {
        Unlocked* const before = std::exchange(Unlocked::served, &call);
        for (; first < last && !call.abandoned; first += slice) task(first, std::min(first + slice, last)), call.attend();
        Unlocked::served = before;
    };
    const int threads = thread_count;
    const i64 chunk = std::min(slice, std::max<i64>({CHUNK_WORK / work, items / (64 * threads), 1}));
    if (threads == 1 || items == 1) attended(0, items);
    else Pool::run(std::cref(attended), items, chunk, threads);
    return !call.abandoned;
}

#include "loops.h"
#include "exp.h"
#include "rooms.h"
#include "tape.h"
#include "tiles.h"

template <class T> struct Argument {
    T value;
    bool read(PyObject* object) {
        if constexpr (std::is_same_v<T, double>) value = PyFloat_AsDouble(object);
        else value = PyLong_AsLongLong(object);
        return value != -1 || !PyErr_Occurred();
    }
};

template <class T> struct Argument<T*> {
    T* value;
    Py_buffer view;
    void* copy = nullptr;
    Argument() { view.obj = nullptr; }
    ~Argument() {
        if (copy) PyMem_Free(copy);
        if (view.obj) PyBuffer_Release(&view);
    }
    bool read(PyObject* object) {
        constexpr bool input = std::is_const_v<T>;
        if (PyObject_GetBuffer(object, &view, input ? PyBUF_RECORDS_RO : PyBUF_RECORDS | PyBUF_C_CONTIGUOUS) < 0) return false;
        const char* kinds = std::is_floating_point_v<T> ? "fd" : sizeof(T) == 1 ? "?" : "lq";
        if (view.itemsize != sizeof(T) || !strchr(kinds, view.format[0])) {
            PyErr_Format(PyExc_TypeError, "a kernel was given an array of type '%s'", view.format);
            return false;
        }
        value = (T*)view.buf;
        if (PyBuffer_IsContiguous(&view, 'C')) return true;
        if (!(copy = PyMem_Malloc(view.len))) return PyErr_NoMemory();
        value = (T*)copy;
        return PyBuffer_ToContiguous(copy, &view, view.len, 'C') == 0;
    }
};

// A kernel's name and its parameters' names, from the text of its declaration.
struct Signature {
    const char *kernel, *declaration;
    std::vector<std::string> names;
    Signature(const char* kernel, const char* text) : kernel(kernel), declaration(text), names(1) {
        for (; *text; text++) {
            if (*text == ',') names.emplace_back();
            else if (*text == ' ' || *text == '*') names.back().clear();
            else names.back() += *text;
        }
    }
    bool accepts(Py_ssize_t positional, PyObject* keywords) const {
        if (positional != 2 || !keywords || PyTuple_GET_SIZE(keywords) != (Py_ssize_t)names.size())
            return PyErr_Format(PyExc_TypeError, "kernel %s takes items, work and %zu keywords", kernel, names.size());
        for (size_t k = 0; k < names.size(); k++) {
            PyObject* given = PyTuple_GET_ITEM(keywords, k);
            if (PyUnicode_CompareWithASCIIString(given, names[k].c_str()))
                return PyErr_Format(PyExc_TypeError, "kernel %s was given %U in the place of %s", kernel, given, names[k].c_str());
        }
        return true;
    }
};

// Python's call is kernel(items, work, **arguments), with the keywords in the order of the declaration.
template <class... T> PyObject* launch(void (*kernel)(i64, i64, T...), PyObject* const* objects) {
    Argument<i64> items, cost;
    std::tuple<Argument<T>...> arguments;
    if (!items.read(*objects++) || !cost.read(*objects++)) return nullptr;
    if (!std::apply([&](auto&... each) { return (each.read(*objects++) && ...); }, arguments)) return nullptr;
    auto task = [&](i64 first, i64 last) { std::apply([&](auto&... each) { kernel(first, last, each.value...); }, arguments); };
    i64 work = std::max<i64>(cost.value, 1);
    if (items.value * work < THREADED_WORK) task(0, items.value);
    else if (Unlocked call; !spread(items.value, work, task)) return nullptr;
    Py_RETURN_NONE;
}

template <auto kernel, const Signature* signature>
PyObject* bound(PyObject*, PyObject* const* objects, Py_ssize_t positional, PyObject* keywords) {
    return signature->accepts(positional, keywords) ? launch(kernel, objects) : nullptr;
}

// A tape's call has a word for each argument.
template <class T> static T from_word(i64 word) {
    T value;
    memcpy(&value, &word, sizeof value);
    return value;
}

template <class... T, size_t... K>
static void call_with(void (*kernel)(i64, i64, T...), i64 first, i64 last, const i64* words, std::index_sequence<K...>) {
    kernel(first, last, from_word<T>(words[K])...);
}

template <class... T> constexpr auto positions(void (*)(i64, i64, T...)) { return std::index_sequence_for<T...>(); }

template <auto kernel> void thunk(i64 first, i64 last, const i64* words) { call_with(kernel, first, last, words, positions(kernel)); }

struct Binding { PyMethodDef method; Thunk thunk; const Signature* signature; };

#define BIND(name) \
    {{#name, (PyCFunction)(void (*)())bound<name, &name##_signature>, METH_FASTCALL | METH_KEYWORDS, nullptr}, thunk<name>, &name##_signature}
#define KERNEL(name, ...)                                     \
    static const Signature name##_signature(#name, #__VA_ARGS__); \
    TARGETED static void name(i64 first, i64 last, __VA_ARGS__)
#define EACH_ITEM for (i64 item = first; item < last; item++)
#define EACH_MEMBER(n)                                                            \
    for (i64 item = first, run = first / (n); item < last; run++)                 \
        for (i64 i = item - run * (n), stop = std::min(last, (run + 1) * (n)); item < stop; item++, i++)
#define EACH_STRETCH(n, most)                                                   \
    for (i64 item = first, run = first / (n); item < last; run++)               \
        for (i64 stop = std::min(last, (run + 1) * (n)), count; (count = std::min<i64>(stop - item, most)) > 0; item += count)
#define FIRST_LANE 0
#define LANE_STEP 1
#define TEAM_RANK 0
#define TEAM_SIZE 1
#define TEAM_SYNC()
#define team_join(value, ...) (value)
#define ON_HOST 1
#define INF HUGE_VAL
#ifdef __GNUC__
#define INLINE TARGETED static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address)
#define PER_REGISTER(count) count
#else
#define INLINE static inline
#define PREFETCH(address)
#define PER_REGISTER(count) 1
#endif

#define TARGETED
namespace baseline64 {
typedef double real;
#define WIDTH PER_REGISTER(2)
#include "kernels.h"
}
#undef WIDTH
namespace baseline32 {
typedef float real;
#define WIDTH PER_REGISTER(4)
#include "kernels.h"
}

#if defined(__GNUC__) && defined(__x86_64__)
#undef TARGETED
#define TARGETED __attribute__((target("avx2")))
namespace wide64 {
typedef double real;
#include "kernels.h"
}
#undef WIDTH
namespace wide32 {
typedef float real;
#define WIDTH 8
#include "kernels.h"
}
static bool has_avx2() { return __builtin_cpu_supports("avx2"); }
#else
namespace wide64 = baseline64;
namespace wide32 = baseline32;
static bool has_avx2() { return false; }
#endif

static PyObject* kernels(PyObject*, PyObject* arguments) {
    int single, wide;
    if (!PyArg_ParseTuple(arguments, "pp", &single, &wide)) return nullptr;
    Binding* tables[] = {baseline64::table, baseline32::table, wide64::table, wide32::table};
    PyObject* listed = PyList_New(0);
    for (Binding* each = tables[2 * (wide && has_avx2()) + single]; listed && each->thunk; each++) {
        PyObject* entry = Py_BuildValue("sNLs", each->method.ml_name, PyCFunction_New(&each->method, nullptr), (i64)each->thunk, each->signature->declaration);
        if (!entry || PyList_Append(listed, entry) < 0) Py_CLEAR(listed);
        Py_XDECREF(entry);
    }
    return listed;
}

static PyObject* avx2(PyObject*, PyObject*) { return PyBool_FromLong(has_avx2()); }

static PyObject* set_threads(PyObject*, PyObject* count) {
    Argument<i64> threads;
    if (!threads.read(count)) return nullptr;
    thread_count = (int)threads.value;
    Py_RETURN_NONE;
}

static PyObject* inner_loop(PyObject*, PyObject* arguments) {
    PyObject* object;
    int index;
    if (!PyArg_ParseTuple(arguments, "Oi", &object, &index)) return nullptr;
    PyUFuncObject* ufunc = (PyUFuncObject*)object;
    if (strcmp(Py_TYPE(object)->tp_name, "numpy.ufunc") || ufunc->nargs > 3 || index < 0 || index >= ufunc->ntypes || !ufunc->functions[index])
        return PyErr_Format(PyExc_NotImplementedError, "no such inner loop");
    InnerLoop loop = (InnerLoop)ufunc->functions[index];
    void* data = ufunc->data ? ufunc->data[index] : nullptr;
    if (!strcmp(ufunc->name, "exp") && ufunc->types[2 * index] == NPY_DOUBLE) loop = quick_exp::in_place_of(loop, data);
    return Py_BuildValue("LL", (i64)loop, (i64)data);
}

static PyObject* own_loop_address(PyObject*, PyObject* arguments) {
    const char* name;
    int from, from_size, to, to_size;
    if (!PyArg_ParseTuple(arguments, "sCiCi", &name, &from, &from_size, &to, &to_size)) return nullptr;
    return PyLong_FromLongLong((i64)own_loop(name, from, from_size, to, to_size));
}

static PyObject* poll_address(PyObject*, PyObject*) { return PyLong_FromLongLong((i64)&Unlocked::is_abandoned); }

static char* bytes_of(PyObject* array) { return array == Py_None ? nullptr : PyArray_BYTES((PyArrayObject*)array); }

static i64 length_of(PyObject* array, int axis = 0) { return array == Py_None ? 0 : PyArray_DIM((PyArrayObject*)array, axis); }

// The caller sees to it that each list holds the dense NumPy arrays that its tape was made for.
static std::vector<Played> tapes_of(PyObject* cycle) {
    std::vector<Played> tapes(PyList_GET_SIZE(cycle));
    for (size_t k = 0; k < tapes.size(); k++) {
        PyObject* arrays = PyList_GET_ITEM(cycle, k);
        auto& [code, bases] = tapes[k];
        bases.resize(PyList_GET_SIZE(arrays));
        for (size_t at = 0; at < bases.size(); at++) bases[at] = bytes_of(PyList_GET_ITEM(arrays, at));
        code = (const i64*)bases[0], bases[0] = nullptr;
    }
    return tapes;
}

static PyObject* play_tapes(PyObject*, PyObject* arguments) {
    PyObject *cycle, *status;
    i64 times, done = 0;
    if (!PyArg_ParseTuple(arguments, "O!LO", &PyList_Type, &cycle, &times, &status)) return nullptr;
    std::vector<Played> tapes = tapes_of(cycle);
    const i64 *stopped = (const i64*)bytes_of(status), runs = length_of(status);
    {
        Unlocked call;
        do {
            for (auto& [code, bases] : tapes)
                if (!play(code, bases.data(), 1)) return nullptr;
        } while (++done < times && std::count(stopped, stopped + runs, 0));
    }
    return PyLong_FromLongLong(done);
}

static PyObject* play_tiles(PyObject*, PyObject* arguments) {
    PyObject *cycle, *status, *listed, *rooms;
    i64 times, lanes;
    if (!PyArg_ParseTuple(arguments, "O!LOOLO", &PyList_Type, &cycle, &times, &status, &listed, &lanes, &rooms)) return nullptr;
    const std::vector<Played> tapes = tapes_of(cycle);
    const i64 *runs = (const i64*)bytes_of(listed), count = length_of(listed), tiles = (count + lanes - 1) / lanes;
    std::vector<i64> done(tiles + 1);
    const auto task = [&](i64 first, i64 last) {
        const Room room((i64)bytes_of(rooms), length_of(rooms), length_of(rooms, 1) * sizeof(i64));
        for (i64 tile = first; tile < last; tile++)
            done[tile] = play_runs(tapes, times, runs + tile * lanes, std::min(lanes, count - tile * lanes), (const i64*)bytes_of(status), room.space());
    };
    if (Unlocked call; !spread(tiles, UNATTENDED_WORK, task)) return nullptr;
    return PyLong_FromLongLong(*std::max_element(done.begin(), done.end()));
}

static PyObject* tile_limits(PyObject*, PyObject*) {
    return Py_BuildValue("LLL", MOST_DEPTHS, MOST_LANES, (i64)(MOST_DEPTHS * sizeof(Frame)));
}

static PyMethodDef functions[] = {
    {"own_loop", own_loop_address, METH_VARARGS, "own_loop(name, kind, size, kind, size): the address of one of our loops."},
    {"poll_address", poll_address, METH_NOARGS, "That of the function by which generated code looks for Ctrl-C."},
    {"play", play_tapes, METH_VARARGS, "play([[code, *bases], ...], times, status): how often, until no status is 0."},
    {"play_tiles", play_tiles, METH_VARARGS, "play_tiles(tapes, times, status, runs, lanes, rooms): as `play`, tile by tile."},
    {"tile_limits", tile_limits, METH_NOARGS, "The most depths and lanes of a tile, and the bytes of its frames."},
    {"inner_loop", inner_loop, METH_VARARGS, "inner_loop(ufunc, index): the addresses of a loop and of its data."},
    {"kernels", kernels, METH_VARARGS, "kernels(float32, avx2): (name, function, thunk, declaration) of each."},
    {"has_avx2", avx2, METH_NOARGS, "Whether this CPU runs the AVX2 kernels."},
    {"set_threads", set_threads, METH_O, "Set how many threads a kernel may use."},
    {},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_host", "gpude's kernels for the CPU.", -1, functions};

PyMODINIT_FUNC PyInit__host() { return PyModule_Create(&definition); }
