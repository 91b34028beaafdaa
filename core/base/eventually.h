#pragma once

#include <chrono>
#include <thread>

namespace fairdisk {

// Whether `condition` comes true soon. The kernel lets go of a device in the background, and udev opens
// each one for a moment after every change; neither says when it is done.
template <typename Condition>
bool eventually(const Condition& condition, std::chrono::milliseconds timeout = std::chrono::seconds(2)) {
  constexpr std::chrono::milliseconds kPause{10};
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  while (!condition()) {
    if (std::chrono::steady_clock::now() >= deadline) return false;
    std::this_thread::sleep_for(kPause);
  }
  return true;
}

}  // namespace fairdisk
