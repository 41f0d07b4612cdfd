// Plays a tape: calls of inner loops and kernels. An instruction is 64-bit words: their count, its kind,
// its depth among guards, and what the kind needs.
// An address is two words: a place in `bases`, and an offset. bases[0] is null, so that a plain number is one too.
enum { END, LOOP, SKIP, KERNELS, MOVE, TURN, AGAIN, SPREAD };
constexpr i64 HEAD = 3, MOST_AXES = 12, MOST_OPERANDS = 4, MOST_STEPS = 9, SIZES = 4, MOST_ARGUMENTS = 128;
constexpr i64 PIPELINE_WORK = 1 << 13;  // of a stretch of items that goes through all kernels while it is in cache
constexpr i64 POLL_TURNS = 64;  // between two looks for a signal, each of which costs as much as an instruction
typedef void (*Thunk)(i64 first, i64 last, const i64* arguments);

// The loop, its data, the counts of operands and of outer axes, and the axis whose length is for one of `rows`, or -1.
// Then the axes' lengths and the loop's sizes; each operand's address and outer strides; and the loop's steps.
// `number` gives what a word of a length, an offset or a stride stands for. A `count` takes only so much of the first axis.
template <class Number>
static void play_loop(const i64* word, char* const* bases, i64 rows, Number number, i64 first = 0, i64 count = 0) {
    const i64 operands = word[2], axes = word[3], pitch = 2 + axes, *operand = word + 5 + axes + SIZES;
    const i64* last = word - HEAD + word[-HEAD];
    npy_intp lengths[MOST_AXES + SIZES], counters[MOST_AXES], steps[MOST_STEPS], strides[MOST_AXES][MOST_OPERANDS];
    char* at[MOST_OPERANDS] = {};
    for (i64 k = 0; k < axes + SIZES; k++) lengths[k] = number(word[5 + k]);
    if (word[4] >= 0) lengths[word[4]] *= rows;
    for (i64 k = 0; k < operands; k++) at[k] = bases[operand[k * pitch]] + number(operand[k * pitch + 1]);
    for (i64 k = 0; operand + operands * pitch + k < last; k++) steps[k] = number(operand[operands * pitch + k]);
    for (i64 axis = 0; axis < axes; axis++) {
        counters[axis] = 0;
        for (i64 k = 0; k < operands; k++) strides[axis][k] = number(operand[k * pitch + 2 + axis]);
    }
    if (count) {
        lengths[0] = count;
        for (i64 k = 0; k < operands; k++) at[k] += first * (axes ? strides[0][k] : steps[k]);
    }
    for (;;) {
        char* arrays[] = {at[0], at[1], at[2], at[3]};  // a loop may move these
        ((InnerLoop)word[0])(arrays, lengths + axes, steps, (void*)word[1]);
        i64 axis = axes - 1;
        for (; axis >= 0 && ++counters[axis] == lengths[axis]; axis--) {
            counters[axis] = 0;
            for (i64 k = 0; k < operands; k++) at[k] -= (lengths[axis] - 1) * strides[axis][k];
        }
        if (axis < 0) return;
        for (i64 k = 0; k < operands; k++) at[k] += strides[axis][k];
    }
}

static constexpr auto plainly = [](i64 word) { return word; };

// A loop whose first axis threads may share.
static bool play_spread(const i64* word, char* const* bases) {
    const i64* lengths = word + 5;
    i64 work = 1;
    for (i64 k = 1; k < word[3] + SIZES; k++) work *= std::max<i64>(lengths[k], 1);
    return spread(lengths[0], work, [&](i64 first, i64 last) { play_loop(word, bases, 1, plainly, first, last - first); });
}

// The items, the work of one, and the count of kernels. Then for each its thunk, the count of its arguments, and those.
static bool play_kernels(const i64* word, char* const* bases) {
    const i64 items = word[0], work = std::max<i64>(word[1], 1), count = word[2];
    i64 calls[MOST_ARGUMENTS], *to = calls;
    word += 3;
    for (i64 kernel = 0; kernel < count; kernel++) {
        *to++ = *word++;
        for (i64 left = *to++ = *word++; left; left--, word += 2) *to++ = (i64)bases[word[0]] + word[1];
    }
    const i64 stretch = count > 1 ? std::max<i64>(64, PIPELINE_WORK / work) : items;
    return spread(items, work, [&](i64 first, i64 last) {
        for (; first < last; first += stretch)
            for (const i64* call = calls; call < to; call += 2 + call[1])
                ((Thunk)call[0])(first, std::min(first + stretch, last), call + 2);
    });
}

// TURN has how far to go once its loop is over, the address of the counters, and the most turns.
// Then it may have the address of the flags by which each row asks for more, and their step.
static bool has_another_turn(const i64* word, char* const* bases, i64 rows) {
    if (*(const i64*)(bases[word[4]] + word[5]) >= word[6]) return false;
    if (word[0] == HEAD + 4) return true;
    const char* flags = bases[word[7]] + word[8];
    for (i64 row = 0; row < rows; row++)
        if (flags[row * word[9]]) return true;
    return false;
}

// Returns false if a signal's handler abandoned it.
static bool play(const i64* word, char* const* bases, i64 rows) {
    for (i64 turns = 0; word[1] != END;) {
        bool jumps = false;  // as far as the first word after the head says
        switch (word[1]) {
        case LOOP: play_loop(word + 3, bases, rows, plainly); break;
        case SPREAD: if (!play_spread(word + 3, bases)) return false; break;
        case KERNELS: if (!play_kernels(word + 3, bases)) return false; break;
        case SKIP: jumps = !bases[word[4]][word[5]]; break;  // the address of a flag
        case TURN: jumps = !has_another_turn(word, bases, rows); break;
        case AGAIN:  // the address of the counters
            for (i64 row = 0; row < rows; row++) ((i64*)(bases[word[4]] + word[5]))[row]++;
            if (++turns % POLL_TURNS == 0 && Unlocked::is_abandoned()) return false;
            jumps = true;
        }
        word += jumps ? word[3] : word[0];
    }
    return true;
}
