// Spreads a range of items over threads. The caller works too, so a helper that wakes late delays nothing.
class Pool {
  public:
    typedef std::function<void(i64, i64)> Task;

    static void run(const Task& task, i64 items, i64 chunk, int threads) {
        static std::mutex in_use;
        static Pool* pool = nullptr;
        std::unique_lock<std::mutex> turn(in_use, std::try_to_lock);
        if (!turn) return task(0, items);
        if (!pool || pool->process != getpid()) pool = new Pool();  // threads do not survive a fork
        pool->share(task, items, chunk, threads - 1);
    }

  private:
    static constexpr std::chrono::microseconds LINGER{500};  // about the longest stretch of a step that one thread plays
    static constexpr int MOST_PARTS = 64;  // further threads share them
    struct alignas(64) Part { std::atomic<i64> next; i64 end; };

    void share(const Task& work, i64 count, i64 size, int wanted) {
        std::unique_lock<std::mutex> lock(guard);
        try {
            for (; helpers < wanted; helpers++) std::thread([this, own = helpers + 1] { help(own); }).detach();
        } catch (const std::system_error&) {  // no more threads to be had: go on with those there are
        }
        task = &work, chunk = size, seats = wanted, parts = std::min(wanted + 1, MOST_PARTS);
        const i64 each = ((count - 1) / chunk / parts + 1) * chunk;
        for (int k = 0; k < parts; k++) part[k].next = k * each, part[k].end = std::min((k + 1) * each, count);
        lock.unlock();
        wake.notify_all();
        drain(0);
        lock.lock();
        seats = 0;
        lock.unlock();
        while (busy.load()) Unlocked::is_abandoned(), std::this_thread::yield();  // a helper may be in a long loop
    }

    void help(int own) {
        for (;;) {
            // Within a step the next task comes sooner than a sleeping thread wakes.
            const auto until = std::chrono::steady_clock::now() + LINGER;
            while (seats.load() <= 0 && std::chrono::steady_clock::now() < until) std::this_thread::yield();
            std::unique_lock<std::mutex> lock(guard);
            wake.wait(lock, [this] { return seats > 0; });
            seats--, busy++;
            lock.unlock();
            drain(own);
            busy--;
        }
    }

    // A thread begins with the same part of every task, so that its items' memory stays in its own cache.
    void drain(int own) {
        for (int k = 0; k < parts; k++) {
            auto& [next, end] = part[(own + k) % parts];
            for (i64 first; next.load() < end && (first = next.fetch_add(chunk)) < end;) (*task)(first, std::min(first + chunk, end));
        }
    }

    const int process = getpid();
    std::mutex guard;
    std::condition_variable wake;
    const Task* task = nullptr;
    i64 chunk = 0;
    int helpers = 0, parts = 0;
    Part part[MOST_PARTS];
    std::atomic<int> busy{0}, seats{0};
};
