#pragma once

#include <doctest/doctest.h>

#include <string>
#include <string_view>

#include "core/base/error.h"

namespace fairdisk::config {

// Checks that `action` throws a UsageError of one line that contains `expected`.
template <typename Action>
void check_refused(Action action, std::string_view expected) {
  std::string message = "(it was accepted)";
  try {
    action();
  } catch (const UsageError& error) {
    message = error.what();
  }
  INFO("got ", message, "\nexpected ", std::string(expected));
  CHECK(message.find(expected) != std::string::npos);
  CHECK(message.find('\n') == std::string::npos);
}

}  // namespace fairdisk::config
