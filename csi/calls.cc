#include "csi/calls.h"

#include <fmt/core.h>

#include "core/base/log.h"

namespace fairdisk::csi {
namespace {

// Of the exception that is being handled.
StatusCode current_code(const Codes& codes) try { throw; } catch (const Refusal& refusal) {
  return refusal.code();
} catch (const NotFound&) {
  return StatusCode::NOT_FOUND;
} catch (const UsageError& error) {
  if (error.reason() == UsageError::Reason::exists) return StatusCode::ALREADY_EXISTS;
  return error.reason() == UsageError::Reason::no_room ? codes.no_room : codes.usage;
} catch (const Busy&) {
  return codes.busy;
} catch (const Unreachable&) {
  return StatusCode::UNAVAILABLE;
} catch (const std::exception&) {
  return codes.failure;
}

}  // namespace

void require(bool given, const char* field) {
  if (!given) throw Refusal(StatusCode::INVALID_ARGUMENT, fmt::format("the request lacks its {}", field));
}

Status answer(const char* call, const std::function<void()>& work, const Codes& codes) try {
  work();
  return Status::OK;
} catch (const std::exception& error) {
  log::warn("{}: {}", call, error.what());
  return {current_code(codes), error.what()};
}

std::shared_ptr<void> PendingCalls::enter(const std::string& subject) {
  const std::lock_guard held(mutex_);
  if (!subjects_.insert(subject).second)
    throw Refusal(StatusCode::ABORTED, "an earlier call is still at work on " + subject);
  return {nullptr, [this, subject](void*) {
            const std::lock_guard leaving(mutex_);
            subjects_.erase(subject);
          }};
}

}  // namespace fairdisk::csi
