#pragma once

#include <cerrno>
#include <stdexcept>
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
  using Error::Error;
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

// A system call failed. The message is "WHAT: No such file or directory".
class SystemError : public Error {
 public:
  explicit SystemError(std::string_view what, int code = errno);
  int code() const { return code_; }

 private:
  int code_;
};

}  // namespace fairdisk
