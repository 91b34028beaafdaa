#pragma once

namespace fairdisk {

// Hears how an operation has ended.
class CompletionHandler {
 public:
  virtual ~CompletionHandler() = default;
  virtual void completed(int result) = 0;  // as the system call would return it, or a negated errno
};

}  // namespace fairdisk
