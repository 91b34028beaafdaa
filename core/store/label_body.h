#pragma once

#include <string>
#include <string_view>

#include "core/store/label.h"

// The JSON part of a label: every field but the UUID and the generation.
namespace fairdisk::store {

std::string encode_body(const Label& label);

// Checks syntax and types, not meaning. Throws Error.
Label decode_body(std::string_view text, std::uint32_t version);

}  // namespace fairdisk::store
