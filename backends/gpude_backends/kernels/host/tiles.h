// Plays a tape that was made from one run's stage on a tile of runs side by side; host/tiles.py describes the layouts.
// Every instruction names its depth: how many branches lie around it, plus 1. Depth 0 is the whole batch.
constexpr i64 MOST_DEPTHS = 8, MOST_LANES = 256;

// A word holds a + b * 2^32, which stands for a + b * count.
static i64 scaled(i64 word, i64 count) { return (int)word + ((word - (int)word) >> 32) * count; }

// The runs that are at work at one depth. Lane i of them is lane `within[d][i]` of depth d.
struct Frame {
    i64 count;
    i64 within[MOST_DEPTHS][MOST_LANES];
};

// An array in a move or a call: its address, the steps between its elements and its lanes, and whose lanes those are.
struct Strided {
    static constexpr i64 WORDS = 5;
    char* start;
    i64 element_step, lane_step;
    const i64* lanes;
    Strided(const i64* word, char* const* bases, const Frame* frames, i64 depth)
        : start(bases[word[0]] + word[1]), element_step(scaled(word[2], frames[word[4]].count)), lane_step(word[3]),
          lanes(frames[depth].within[word[4]]) {}
    char* lane(i64 i) const { return start + lanes[i] * lane_step; }
};

// One side of a move is `dense`, (size, count). The other is anything.
template <class T, bool FILLS> static void move_dense(T* __restrict dense, const Strided other, i64 size, i64 count) {
    T* lanes[MOST_LANES];
    for (i64 i = 0; i < count; i++) lanes[i] = (T*)other.lane(i);
    const i64 step = other.element_step / (i64)sizeof(T);
    const auto move = [](T& own, T& theirs) { FILLS ? own = theirs : theirs = own; };
    i64 j = 0;
    for (; j + 4 <= size; j += 4)  // four elements to a load of their lane's address
        for (i64 i = 0; i < count; i++)
            for (i64 k = 0; k < 4; k++) move(dense[(j + k) * count + i], lanes[i][(j + k) * step]);
    for (; j < size; j++)
        for (i64 i = 0; i < count; i++) move(dense[j * count + i], lanes[i][j * step]);
}

template <class T> static void move_lanes(const Strided from, const Strided to, i64 size, i64 count) {
    const auto is_dense = [&](const Strided& side) {
        return side.lane_step == sizeof(T) && side.lanes[count - 1] - side.lanes[0] == count - 1 &&
               (size == 1 || side.element_step == count * (i64)sizeof(T));
    };
    if (is_dense(from) && is_dense(to)) return (void)memcpy(to.lane(0), from.lane(0), size * count * sizeof(T));
    if (is_dense(to)) return move_dense<T, true>((T*)to.lane(0), from, size, count);
    if (is_dense(from)) return move_dense<T, false>((T*)from.lane(0), to, size, count);
    for (i64 i = 0; i < count; i++)
        for (i64 j = 0; j < size; j++) *(T*)(to.lane(i) + j * to.element_step) = *(T*)(from.lane(i) + j * from.element_step);
}

// The bytes of an element and their number in a lane; the source; the target.
static void play_move(const i64* word, char* const* bases, const Frame* frames, i64 depth) {
    const Strided from(word + 2, bases, frames, depth), to(word + 2 + Strided::WORDS, bases, frames, depth);
    (word[0] == 8 ? move_lanes<i64> : word[0] == 4 ? move_lanes<int> : move_lanes<char>)(from, to, word[1], frames[depth].count);
}

// The thunk, the items of one run, and the count of arguments; then those. One with no step between lanes is fixed.
static void play_each(const i64* word, char* const* bases, const Frame* frames, i64 depth) {
    i64 arguments[MOST_ARGUMENTS], moving = 0;
    struct { i64 place, start, step; const i64* lanes; } arrays[MOST_ARGUMENTS];
    for (i64 k = 0; k < word[2]; k++) {
        const Strided array(word + 3 + k * Strided::WORDS, bases, frames, depth);
        arguments[k] = (i64)array.start;
        if (array.lane_step) arrays[moving++] = {k, (i64)array.start, array.lane_step, array.lanes};
    }
    for (i64 i = 0, count = frames[depth].count; i < count; i++) {
        for (i64 k = 0; k < moving; k++) arguments[arrays[k].place] = arrays[k].start + arrays[k].lanes[i] * arrays[k].step;
        ((Thunk)word[0])(0, word[1], arguments);
    }
}

// Fills the frame of `depth` with those lanes of the one before it whose flag is set.
static void enter(const Strided flags, Frame* frames, i64 depth) {
    const Frame& outer = frames[depth - 1];
    Frame& inner = frames[depth];
    i64 *chosen = inner.within[depth - 1], count = 0;
    for (i64 i = 0; i < outer.count; i++) chosen[count] = i, count += *flags.lane(i) != 0;
    for (i64 d = 0; d < depth - 1; d++)
        for (i64 i = 0; i < count; i++) inner.within[d][i] = outer.within[d][chosen[i]];
    for (i64 i = 0; i < count; i++) inner.within[depth][i] = i;
    inner.count = count;
}

// Frame 1 holds the tile's runs.
static void play_tile(const i64* word, char* const* bases, Frame* frames) {
    while (word[1] != END) {
        const i64 kind = word[1], depth = word[2];
        if (kind == LOOP) play_loop(word + 3, bases, 1, [count = frames[depth].count](i64 word) { return scaled(word, count); });
        if (kind == MOVE) play_move(word + 3, bases, frames, depth);
        if (kind == KERNELS) play_each(word + 3, bases, frames, depth);
        // SKIP has how far to go if no lane takes the branch, and the flags.
        if (kind == SKIP) enter(Strided(word + 4, bases, frames, depth - 1), frames, depth);
        word += kind == SKIP && !frames[depth].count ? word[3] : word[0];
    }
}

struct Played { const i64* code; std::vector<char*> bases; };

// Takes these runs through `times` cycles of tapes, each until its `status`, if there is one, is no longer 0.
// Gives how many cycles it began. `room` has space for the frames, and then for the arena.
static i64 play_runs(std::vector<Played> cycle, i64 times, const i64* runs, i64 count, const i64* status, char* room) {
    Frame* frames = (Frame*)room;
    Frame& tile = frames[1];
    frames[0].count = 0;
    for (i64 done = 0; done < times; done++) {
        for (Played& tape : cycle) {
            tile.count = 0;
            for (i64 i = 0; i < count; i++)
                if (!status || !status[runs[i]]) tile.within[1][tile.count] = tile.count, tile.within[0][tile.count++] = runs[i];
            if (!tile.count) return done + (&tape != &cycle[0]);
            tape.bases[1] = (char*)(((uintptr_t)(frames + MOST_DEPTHS) + 63) / 64 * 64);
            play_tile(tape.code, tape.bases.data(), frames);
        }
    }
    return times;
}
