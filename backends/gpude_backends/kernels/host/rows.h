// Evaluates a user's recorded functions, a block of points at a time, by generated code or by the tape.
// `code` holds this header, then the address of each array of data and the bytes of one instance.
struct RowsHeader { i64 native, loops, rooms, room_count, room_bytes, result, tape, constants, block, dim, outputs, data_count; };
typedef void (*Native)(i64 count, real* out, char* const* bases, const void* loops);

// `each` points belong to one run, and the first to the instance `first_run`. A run that has stopped gets NaN.
// An item is `grain` points. If that is several, a block goes whole to the item that it starts in.
KERNEL(run_rows, real* out, const real* x, i64 total, i64 each, i64 grain, i64 first_run, const i64* code,
       const i64* status, i64 has_status) {
    const RowsHeader& rows = *(const RowsHeader*)code;
    const auto start_of = [&](i64 item) { return std::min(total, (item * grain + rows.block - 1) / rows.block * rows.block); };
    if (grain > 1) first = start_of(first), last = start_of(last);
    const i64* data = code + sizeof(RowsHeader) / sizeof(i64);
    const Room room(rows.rooms, rows.room_count, rows.room_bytes);  // for the bases, and then the scratch memory
    char** bases = (char**)room.space();
    bases[0] = nullptr, bases[1] = (char*)(((uintptr_t)(bases + 4 + rows.data_count) + 63) / 64 * 64), bases[2] = (char*)rows.constants;
    real* result = (real*)(bases[1] + rows.result);
    for (i64 item = first, count; item < last; item += count) {
        const i64 run = item / each;
        const bool is_live = !has_status || status[run] == RUNNING;
        i64 end = (run + 1) * each;
        while (is_live && !rows.data_count && end < std::min(last, item + rows.block) && (!has_status || status[end / each] == RUNNING)) end += each;
        count = std::min({rows.block, last - item, end - item});
        bases[3] = (char*)(x + item * rows.dim);
        for (i64 k = 0; k < rows.data_count; k++) bases[4 + k] = (char*)data[2 * k] + (first_run + run) * data[2 * k + 1];
        if (!is_live) std::fill_n(result, count * rows.outputs, (real)NAN);
        else if (rows.native) ((Native)rows.native)(count, result, bases, (const void*)rows.loops);
        else play((const i64*)rows.tape, bases, count);
        for (i64 k = 0; k < rows.outputs; k++)
            for (i64 i = 0; i < count; i++) out[k * total + item + i] = result[i * rows.outputs + k];
    }
}
