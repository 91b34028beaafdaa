#pragma once

#include <coroutine>
#include <utility>

namespace fairdisk::engine {

// A coroutine that gives an errno, or 0. It begins when it is awaited, or when a Task starts it.
class [[nodiscard]] Coroutine {
 public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct promise_type {
    struct ReturnToCaller : std::suspend_always {
      static std::coroutine_handle<> await_suspend(Handle ended) noexcept { return ended.promise().caller; }
    };

    Coroutine get_return_object() { return Coroutine(Handle::from_promise(*this)); }
    static std::suspend_always initial_suspend() { return {}; }
    static ReturnToCaller final_suspend() noexcept { return {}; }
    void return_value(int error) { result = error; }
    static void unhandled_exception() { throw; }

    std::coroutine_handle<> caller = std::noop_coroutine();
    int result = 0;
  };

  Coroutine() = default;
  Coroutine(Coroutine&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  Coroutine& operator=(Coroutine&& other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Coroutine() {
    if (handle_) handle_.destroy();
  }

  Handle handle() const { return handle_; }

  // One that ends without waiting returns like a function, so a loop over such needs no stack.
  bool await_ready() const {
    handle_.resume();
    return handle_.done();
  }
  void await_suspend(std::coroutine_handle<> caller) const { handle_.promise().caller = caller; }
  int await_resume() const { return handle_.promise().result; }

 private:
  explicit Coroutine(Handle handle) : handle_(handle) {}

  Handle handle_;
};

}  // namespace fairdisk::engine
