#pragma once

#include <sys/types.h>

#include <deque>
#include <functional>
#include <map>
#include <utility>

namespace fairdisk::admin {

// Work that waits, in order for each process, with the processes taking turns.
class RoundRobin {
 public:
  bool empty() const { return waiting_.empty(); }
  void push(pid_t peer, std::function<void()> work) { waiting_[peer].push_back(std::move(work)); }

  std::function<void()> pop() {
    auto next = waiting_.upper_bound(last_);
    if (next == waiting_.end()) next = waiting_.begin();
    last_ = next->first;
    std::function<void()> work = std::move(next->second.front());
    next->second.pop_front();
    if (next->second.empty()) waiting_.erase(next);
    return work;
  }

 private:
  std::map<pid_t, std::deque<std::function<void()>>> waiting_;
  pid_t last_ = 0;
};

}  // namespace fairdisk::admin
