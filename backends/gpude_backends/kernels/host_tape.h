// Runs tape.py's programs, for the host alone. An item is a block of rows, held column by column.
struct Instruction { i64 code, loop, loop_data, input_size, output_size, inputs, out, in[3]; };
enum { WHERE, ADD, SUBTRACT, MULTIPLY, SQUARE };

KERNEL(run_tape, real* out, const real* x, i64 rows, i64 dim, i64 block, i64 slots, const i64* program, i64 length,
       const real* constants, i64 constant_count, const i64* outputs, i64 output_count) {
    typedef Lanes<WIDTH> L;
    const i64 pitch = block + 64 / sizeof(real);  // columns a power of two apart would share cache sets
    static thread_local std::vector<real> room;
    room.resize(std::max<size_t>(room.size(), (slots + 1) * pitch));
    real* columns = (real*)(((uintptr_t)room.data() + 63) / 64 * 64);
    for (i64 k = 0; k < constant_count; k++) std::fill_n(columns + (dim + k) * pitch, block, constants[k]);
    EACH_ITEM {
        const npy_intp n = std::min(block, rows - item * block);
        const real* points = x + item * block * dim;
        for (i64 i = 0; i < n; i += 8) {
            i64 tile = std::min<i64>(8, n - i);
            for (i64 j = 0; j < dim; j++) {
                if (tile == 8) for (i64 k = 0; k < 8; k++) columns[j * pitch + i + k] = points[(i + k) * dim + j];
                else for (i64 k = 0; k < 8; k++) columns[j * pitch + i + k] = points[(i + std::min(k, tile - 1)) * dim + j];
            }
        }
        for (const Instruction *now = (const Instruction*)program, *end = now + length; now < end; now++) {
            real *to = columns + now->out * pitch, *a = columns + now->in[0] * pitch, *b = columns + now->in[1] * pitch;
#define EACH_LANE(value) for (i64 i = 0; i < n; i += 2 * WIDTH) { \
    for (i64 at = i; at < i + 2 * WIDTH; at += WIDTH) { auto p = L::load(a + at), q = L::load(b + at); L::store(to + at, value); } }
            if (now->code == ADD) EACH_LANE(p + q)
            else if (now->code == SUBTRACT) EACH_LANE(p - q)
            else if (now->code == MULTIPLY || now->code == SQUARE) EACH_LANE(p * q)
            else if (now->code == WHERE) {
                const real* c = columns + now->in[2] * pitch;
                for (i64 i = 0; i < n; i++) to[i] = ((const char*)a)[i] ? b[i] : c[i];
            } else {
                // A constant goes in with stride 0, as NumPy would pass it: some loops have a path of their own for that.
                char* arrays[] = {(char*)a, (char*)b, (char*)to};
                npy_intp strides[3] = {};
                for (i64 k = 0; k < now->inputs; k++) strides[k] = (u64)(now->in[k] - dim) < (u64)constant_count ? 0 : now->input_size;
                arrays[now->inputs] = (char*)to, strides[now->inputs] = now->output_size;
                ((PyUFuncGenericFunction)now->loop)(arrays, &n, strides, (void*)now->loop_data);
            }
#undef EACH_LANE
        }
        for (i64 k = 0; k < output_count; k++) std::copy_n(columns + outputs[k] * pitch, n, out + k * rows + item * block);
    }
}
