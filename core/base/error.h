#pragma once

#include <cerrno>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

namespace fairdisk {

// Something failed. The message says what, on what, and what to do about it. Exit status 1.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// The user asked for something that cannot be, and nothing was changed. Exit status 2.
class UsageError : public Error {
 public:
  // For programs that act on these two.
  enum class Reason : std::uint8_t { other, no_room, exists };

  explicit UsageError(const std::string& message, Reason reason = Reason::other)
      : Error(message), reason_(reason) {}
  Reason reason() const { return reason_; }

 private:
  Reason reason_;
};

// The user named something that does not exist.
class NotFound : public UsageError {
 public:
  using UsageError::UsageError;
};

// Something is in use, and so nothing was changed. The same request may succeed later.
class Busy : public Error {
 public:
  using Error::Error;
};

// The engine did not get to a call in time, as when the device blocks an issue thread. Nothing was done.
class Unresponsive : public Error {
 public:
  using Error::Error;
};

// No daemon has answered, so it may or may not have done what was asked.
class Unreachable : public Error {
 public:
  using Error::Error;
};

// A system call failed. The message is "WHAT: No such file or directory".
class SystemError : public Error {
 public:
  explicit SystemError(std::string_view what, int code = errno);
  int code() const { return code_; }

 private:
  int code_;
};

}  // namespace fairdisk
