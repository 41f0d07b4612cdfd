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
    static constexpr std::chrono::microseconds LINGER{50};

    void share(const Task& work, i64 count, i64 size, int wanted) {
        std::unique_lock<std::mutex> lock(guard);
        try {
            for (; helpers < wanted; helpers++) std::thread([this] { help(); }).detach();
        } catch (const std::system_error&) {  // no more threads to be had: go on with those there are
        }
        task = &work, items = count, chunk = size, next = 0, seats = wanted;
        lock.unlock();
        wake.notify_all();
        drain();
        lock.lock();
        seats = 0;
        lock.unlock();
        while (busy.load()) Unlocked::is_abandoned(), std::this_thread::yield();  // a helper may be in a long loop
    }

    void help() {
        for (;;) {
            // Within a step the next task comes sooner than a sleeping thread wakes.
            const auto until = std::chrono::steady_clock::now() + LINGER;
            while (seats.load() <= 0 && std::chrono::steady_clock::now() < until) std::this_thread::yield();
            std::unique_lock<std::mutex> lock(guard);
            wake.wait(lock, [this] { return seats > 0; });
            seats--, busy++;
            lock.unlock();
            drain();
            busy--;
        }
    }

    void drain() {
        for (i64 first; (first = next.fetch_add(chunk)) < items;) (*task)(first, std::min(first + chunk, items));
    }

    const int process = getpid();
    std::mutex guard;
    std::condition_variable wake;
    const Task* task = nullptr;
    i64 items = 0, chunk = 0;
    int helpers = 0;
    std::atomic<i64> next{0};
    std::atomic<int> busy{0}, seats{0};
};
