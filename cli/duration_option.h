#pragma once

#include <fmt/core.h>

#include <string_view>

#include "core/base/error.h"
#include "core/config/values.h"

namespace fairdisk::cli {

// The value of a command line's option. Throws UsageError.
inline control::Duration duration_option(std::string_view option, std::string_view text,
                                         control::Duration least, control::Duration most) {
  try {
    const control::Duration span = config::parse_duration(text);
    if (span >= least && span <= most) return span;
    throw UsageError(fmt::format("{} is out of range; use {} to {}", config::format_duration(span),
                                 config::format_duration(least), config::format_duration(most)));
  } catch (const UsageError& error) {
    throw UsageError(fmt::format("{}: {}", option, error.what()));
  }
}

}  // namespace fairdisk::cli
