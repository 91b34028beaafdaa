#include "nbd/plugin/parameters.h"

#include <fmt/core.h>

#include "core/base/error.h"
#include "nbd/plugin/sdk.h"

namespace fairdisk::nbd {

void Parameters::set(std::string_view key, const char* value) {
  bool valid = true;
  if (key == "config") {
    config_ = value;
  } else if (key == "insecure_tcp") {
    const int allowed = nbdkit_parse_bool(value);
    valid = allowed >= 0;
    insecure_tcp_ = allowed == 1;
  } else if (key == "name") {
    disk_.name = value;
  } else if (key == "uuid") {
    const std::optional<Uuid> uuid = Uuid::parse(value);
    valid = uuid.has_value();
    disk_.uuid = uuid.value_or(Uuid{});
  } else if (key == "engine") {
    disk_.engine_socket = value;
  } else if (key == "reconnect_ms") {
    std::int64_t count = 0;
    valid = nbdkit_parse_int64_t("reconnect_ms", value, &count) == 0;
    disk_.reconnect = std::chrono::milliseconds(count);
  } else if (key == "handshake_s") {
    valid = nbdkit_parse_unsigned("handshake_s", value, &disk_.handshake_s) == 0;
  } else {
    throw UsageError(fmt::format("unknown parameter \"{}\"; the plugin takes config and insecure_tcp", key));
  }
  if (!valid) throw UsageError(fmt::format("{} cannot be \"{}\"", key, value));
}

std::unique_ptr<Mode> Parameters::mode() const {
  if (config_.empty()) {
    if (disk_.engine_socket.empty()) throw UsageError("no config was given; add config=FILE");
    return launched_mode(disk_);
  }
  // Ignoring these would export every disk to someone who meant to export one.
  if (!disk_.name.empty() || disk_.uuid != Uuid{} || !disk_.engine_socket.empty()) {
    throw UsageError(
        "name, uuid and engine are for `fairdisk serve` only; with config, every disk is exported");
  }
  return by_hand_mode(config_, insecure_tcp_);
}

}  // namespace fairdisk::nbd
