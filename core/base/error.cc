#include "core/base/error.h"

#include <string>
#include <system_error>

namespace fairdisk {

SystemError::SystemError(std::string_view what, int code)
    : Error(std::string(what) + ": " + std::generic_category().message(code)), code_(code) {}

}  // namespace fairdisk
