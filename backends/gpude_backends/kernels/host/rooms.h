// Python owns the working memory, so nothing is allocated here. A thread takes one of the rooms while it works.
// A room starts with a word that says whether it is taken.
struct Room {
    std::atomic<i64>* taken;
    Room(i64 rooms, i64 count, i64 bytes) {
        static thread_local i64 own = 0;  // the room that this thread had last, which is still in its cache
        for (i64 tries = 1;; tries++, own++) {
            if (own >= count) own = 0;
            taken = (std::atomic<i64>*)(rooms + own * bytes);
            if (!taken->load(std::memory_order_relaxed) && !taken->exchange(1, std::memory_order_acquire)) return;
            if (tries >= count) std::this_thread::yield();
        }
    }
    ~Room() { taken->store(0, std::memory_order_release); }
    char* space() const { return (char*)(taken + 1); }
};
