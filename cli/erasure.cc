#include "cli/erasure.h"

#include "core/base/log.h"

namespace fairdisk::cli {
namespace {

constexpr std::chrono::seconds kRetryPause{10};

}  // namespace

void Erasure::wake() {
  if (pool_.unerased_bytes() > 0 && !awake_.exchange(true)) thread_.post([this] { step(); });
}

void Erasure::stop() {
  stopped_ = true;
  thread_.stop({});
}

void Erasure::step() try {
  pool_.erase_some([this](store::Extent extent) { return engine_.erase(extent); });
  awake_ = false;
  wake();
} catch (const std::exception& error) {
  if (stopped_) return;
  log::error("cannot erase freed space, and will try again: {}", error.what());
  thread_.post([this] { step(); }, kRetryPause);
}

}  // namespace fairdisk::cli
