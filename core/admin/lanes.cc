#include "core/admin/lanes.h"

#include <algorithm>

#include "core/base/log.h"

namespace fairdisk::admin {

Lanes::~Lanes() {
  stop({});
  threads_.clear();
}

bool Lanes::stop(std::chrono::milliseconds patience) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  {
    const std::lock_guard lock(mutex_);
    stopped_ = true;
    for (auto& [name, jobs] : waiting_) jobs.clear();
  }
  return std::ranges::all_of(threads_, [deadline](const std::future<void>& thread) {
    return thread.wait_until(deadline) == std::future_status::ready;
  });
}

void Lanes::post(const std::string& name, std::function<void()> job) {
  const std::lock_guard lock(mutex_);
  if (stopped_) return;
  threads_.remove_if([](const std::future<void>& thread) {
    return thread.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
  });
  if (!waiting_.contains(name)) threads_.push_back(std::async(std::launch::async, &Lanes::drain, this, name));
  waiting_[name].push_back(std::move(job));
}

void Lanes::drain(const std::string& name) {
  while (const std::function<void()> job = next(name)) {
    try {
      job();
    } catch (const std::exception& error) {
      log::warn("disk {}: {}", name, error.what());
    }
  }
}

std::function<void()> Lanes::next(const std::string& name) {
  const std::lock_guard lock(mutex_);
  auto& jobs = waiting_.at(name);
  if (jobs.empty()) {
    waiting_.erase(name);
    return {};
  }
  std::function<void()> job = std::move(jobs.front());
  jobs.pop_front();
  return job;
}

}  // namespace fairdisk::admin
