#include "daemon/pool/erasure.h"

#include "core/base/log.h"

namespace fairdisk::daemon {
namespace {

constexpr std::chrono::seconds kRetryPause{10};

}  // namespace

void Erasure::wake() {
  if (pool_.unerased_bytes() > 0) strand_.post("erasure", [this] { step(); });
}

void Erasure::stop() {
  stopped_ = true;
  strand_.stop({});
}

void Erasure::step() try {
  const auto erase = [this](store::Extent extent) { return engine_.erase(extent); };
  while (!stopped_ && !resting_ && pool_.unerased_bytes() > 0) pool_.erase_some(erase);
} catch (const std::exception& error) {
  if (stopped_) return;
  log::error("cannot erase freed space, and will try again: {}", error.what());
  resting_ = true;
  loop_.after(kRetryPause, [this] {
    resting_ = false;
    wake();
  });
}

}  // namespace fairdisk::daemon
