#include "core/base/uuid.h"

#include <algorithm>
#include <boost/uuid/random_generator.hpp>
#include <boost/uuid/string_generator.hpp>
#include <boost/uuid/uuid_io.hpp>

namespace fairdisk {
namespace {

Uuid from_boost(const boost::uuids::uuid& id) {
  Uuid result;
  std::copy(id.begin(), id.end(), result.bytes.begin());
  return result;
}

}  // namespace

Uuid Uuid::random() { return from_boost(boost::uuids::random_generator()()); }

std::optional<Uuid> Uuid::parse(std::string_view text) {
  try {
    return from_boost(boost::uuids::string_generator()(text.begin(), text.end()));
  } catch (const std::runtime_error&) {
    return std::nullopt;
  }
}

std::string Uuid::text() const {
  boost::uuids::uuid id{};
  std::copy(bytes.begin(), bytes.end(), id.begin());
  return boost::uuids::to_string(id);
}

}  // namespace fairdisk
