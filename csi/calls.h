// What all of the driver's calls do: turn exceptions into status codes, and keep out their own repeats.
#pragma once

#include <grpcpp/support/status.h>

#include <functional>
#include <memory>
#include <mutex>
#include <set>
#include <string>

#include "core/base/error.h"

namespace fairdisk::csi {

using grpc::Status;
using grpc::StatusCode;

// The driver's own refusal of a call.
class Refusal : public Error {
 public:
  Refusal(StatusCode code, const std::string& message) : Error(message), code_(code) {}
  StatusCode code() const { return code_; }

 private:
  StatusCode code_;
};

void require(bool given, const char* field);

// What the daemon's errors mean for a call.
struct Codes {
  StatusCode usage = StatusCode::FAILED_PRECONDITION;
  StatusCode busy = StatusCode::FAILED_PRECONDITION;
  StatusCode failure = StatusCode::INTERNAL;
  StatusCode no_room = StatusCode::RESOURCE_EXHAUSTED;
};

// Kubernetes takes most codes to mean that nothing was made, and would never delete it. After UNAVAILABLE, it
// asks until it knows.
inline constexpr Codes kCreating{StatusCode::INVALID_ARGUMENT, StatusCode::UNAVAILABLE,
                                 StatusCode::UNAVAILABLE};

Status answer(const char* call, const std::function<void()>& work, const Codes& codes = {});

class PendingCalls {
 public:
  // Refuses, as ABORTED, while an earlier result for that subject is held.
  [[nodiscard]] std::shared_ptr<void> enter(const std::string& subject);

 private:
  std::mutex mutex_;
  std::set<std::string> subjects_;
};

}  // namespace fairdisk::csi
