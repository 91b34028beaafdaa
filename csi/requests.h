// CSI's requests in fairdisk's words. Nothing here does IO. What cannot be had throws a Refusal.
#pragma once

#include <boost/json/object.hpp>
#include <cstdint>
#include <optional>
#include <string>

#include "csi.pb.h"

namespace fairdisk::csi {

namespace v1 = ::csi::v1;
using Parameters = google::protobuf::Map<std::string, std::string>;
using Capabilities = google::protobuf::RepeatedPtrField<v1::VolumeCapability>;

std::string digest_of(const std::string& text);  // a UUID

// The name itself, if a disk and a snapshot can have it.
std::string name_for(const std::string& requested);

// Why that cannot be had, if so.
std::optional<std::string> obstacle_to(const v1::VolumeCapability& capability);
std::optional<std::string> obstacle_to(const Capabilities& capabilities);

// These two are parts of a request to the daemon. The second lacks a size and a source.
boost::json::object access_for(const v1::VolumeCapability& capability, bool read_only = false);
boost::json::object creation_for(const v1::CreateVolumeRequest& request);

std::uint64_t smallest_size_for(const boost::json::object& creation);

// At least `least`, and as near as the range allows to `otherwise` if it requires nothing.
std::uint64_t size_within(const v1::CapacityRange& range, std::uint64_t least, std::uint64_t otherwise);
bool is_within(const v1::CapacityRange& range, std::uint64_t size);

std::string parameter_in(const Parameters& parameters, const char* key);  // or empty
bool is_orchestrators(const std::string& parameter);                      // and none of a class's own

}  // namespace fairdisk::csi
