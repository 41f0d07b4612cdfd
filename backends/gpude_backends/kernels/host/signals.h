// Lets Python's signal handlers run during a long call, so that one which raises, as for Ctrl-C, abandons the call.
// While an Unlocked lives, the thread that made it does not hold the interpreter.
class Unlocked {
  public:
    static inline thread_local Unlocked* current = nullptr;
    static inline thread_local Unlocked* served = nullptr;  // the call that a helper thread is working for
    std::atomic<bool> abandoned{false};  // Python's exception is set, and the call's outputs are half written

    Unlocked() : outer(current), state(PyEval_SaveThread()) { current = this; }
    ~Unlocked() { current = outer, PyEval_RestoreThread(state); }

    // Any thread may call this, but only the call's own can run handlers.
    void attend() {
        if (current != this || abandoned || std::chrono::steady_clock::now() < due) return;
        PyEval_RestoreThread(state);
        abandoned = PyErr_CheckSignals() < 0;
        state = PyEval_SaveThread();
        due = std::chrono::steady_clock::now() + INTERVAL;
    }

    // For a long loop within one item, on any thread.
    static int is_abandoned() {
        Unlocked* call = current ? current : served;
        return call && (call->attend(), call->abandoned);
    }

  private:
    // Prompt to a person, and ten times the 5 ms that a busy Python thread can make us wait for the interpreter.
    static constexpr std::chrono::milliseconds INTERVAL{50};
    Unlocked* const outer;
    PyThreadState* state;
    std::chrono::steady_clock::time_point due = std::chrono::steady_clock::now() + INTERVAL;
};
