#include "csi/requests.h"

#include <fmt/format.h>

#include <boost/algorithm/string/replace.hpp>
#include <boost/json/serialize.hpp>
#include <boost/uuid/name_generator_sha1.hpp>
#include <boost/uuid/uuid_io.hpp>
#include <map>

#include "core/admin/json.h"
#include "core/base/sizes.h"
#include "core/config/values.h"
#include "core/config/wording.h"
#include "csi/calls.h"
#include "volume/formats.h"

namespace fairdisk::csi {
namespace {

namespace json = boost::json;
using Mode = v1::VolumeCapability::AccessMode;

// The provisioner adds these with --extra-create-metadata.
constexpr const char* kClaimParameter = "csi.storage.k8s.io/pvc/name";
constexpr const char* kNamespaceParameter = "csi.storage.k8s.io/pvc/namespace";
constexpr const char* kNamespaceVariable = "${pvc.namespace}";

[[noreturn]] void refuse_argument(const std::string& message) {
  throw Refusal(StatusCode::INVALID_ARGUMENT, message);
}

// In a fixed order, which a Map lacks.
json::object options_in(const Parameters& parameters) {
  json::object options;
  for (const auto& [key, value] : std::map(parameters.begin(), parameters.end())) {
    if (key == "size" || key == "from")
      refuse_argument(fmt::format("a volume's \"{}\" comes from its claim; leave that parameter out", key));
    if (!is_orchestrators(key)) options[key] = value;
  }
  return options;
}

}  // namespace

std::string parameter_in(const Parameters& parameters, const char* key) {
  return parameters.contains(key) ? parameters.at(key) : "";
}

bool is_orchestrators(const std::string& parameter) { return parameter.starts_with("csi.storage.k8s.io/"); }

std::string digest_of(const std::string& text) {
  return to_string(boost::uuids::name_generator_sha1(boost::uuids::ns::oid())(text));
}

std::string name_for(const std::string& requested) try {
  config::parse_snapshot_name("disk@" + requested);
  return requested;
} catch (const UsageError&) {
  return "csi-" + digest_of(requested);
}

std::optional<std::string> obstacle_to(const v1::VolumeCapability& capability) {
  require(capability.has_block() || capability.has_mount(), "access type");
  require(capability.access_mode().mode() != Mode::UNKNOWN, "access mode");
  if (!Mode::Mode_IsValid(capability.access_mode().mode()))
    return "a volume is on one node, so use ReadWriteOnce or ReadWriteOncePod";
  const std::string& type = capability.mount().fs_type();
  if (type.empty() || volume::is_format(type)) return std::nullopt;
  return fmt::format("a volume cannot have the file system {}; use ext4 or xfs", config::quote(type));
}

std::optional<std::string> obstacle_to(const Capabilities& capabilities) {
  for (const v1::VolumeCapability& capability : capabilities) {
    if (auto obstacle = obstacle_to(capability)) return obstacle;
  }
  return std::nullopt;
}

// Only publications are read-only, since staging may have to format, check or grow.
json::object access_for(const v1::VolumeCapability& capability, bool read_only) {
  if (const auto obstacle = obstacle_to(capability))
    throw Refusal(StatusCode::FAILED_PRECONDITION, *obstacle);
  std::vector<std::string> flags(capability.mount().mount_flags().begin(),
                                 capability.mount().mount_flags().end());
  const Mode::Mode mode = capability.access_mode().mode();
  read_only |= std::erase(flags, "ro") > 0 || mode == Mode::SINGLE_NODE_READER_ONLY;
  return {{"block", capability.has_block()},
          {"fs", capability.mount().fs_type()},
          {"flags", fmt::to_string(fmt::join(flags, ","))},
          {"read_only", read_only},
          {"exclusive", mode == Mode::SINGLE_NODE_SINGLE_WRITER}};
}

json::object creation_for(const v1::CreateVolumeRequest& request) {
  require(!request.volume_capabilities().empty(), "volume capabilities");
  if (const auto obstacle = obstacle_to(request.volume_capabilities())) refuse_argument(*obstacle);
  if (!request.mutable_parameters().empty())
    refuse_argument("there are no mutable parameters; use `fairdisk set` on the node");

  json::object options = options_in(request.parameters());
  const bool block = std::ranges::all_of(request.volume_capabilities(), &v1::VolumeCapability::has_block);
  for (const v1::VolumeCapability& capability : request.volume_capabilities()) {
    const std::string& type = capability.mount().fs_type();
    if (!type.empty() && options.emplace("fs", type).first->value() != type.c_str()) {
      refuse_argument("the class names two file systems; leave one out");
    }
  }
  if (block) options.erase("fs");

  const std::string claim_namespace = parameter_in(request.parameters(), kNamespaceParameter);
  const std::string group = admin::text_at(options, "/group");
  const bool by_namespace = group.find(kNamespaceVariable) != std::string::npos;
  if (by_namespace && claim_namespace.empty())
    refuse_argument("the claim's namespace is unknown; give the provisioner --extra-create-metadata");
  if (by_namespace) options["group"] = boost::replace_all_copy(group, kNamespaceVariable, claim_namespace);

  json::object creation{{"options", std::move(options)},
                        {"block", block},
                        {"make_group", by_namespace},
                        {"claim", parameter_in(request.parameters(), kClaimParameter)},
                        {"namespace", claim_namespace}};
  const v1::VolumeContentSource& source = request.volume_content_source();
  creation["request"] = digest_of(json::serialize(
      json::array{creation, request.name(), source.snapshot().snapshot_id(), source.volume().volume_id()}));
  return creation;
}

// The daemon refuses a type that is none.
std::uint64_t smallest_size_for(const json::object& creation) {
  if (creation.at("block").as_bool()) return kMiB;
  const std::string type = admin::text_at(creation, "/options/fs");
  return volume::format_of(volume::is_format(type) ? type : volume::kDefaultFormat).smallest;
}

bool is_within(const v1::CapacityRange& range, std::uint64_t size) {
  return std::cmp_greater_equal(size, range.required_bytes()) &&
         (range.limit_bytes() == 0 || std::cmp_less_equal(size, range.limit_bytes()));
}

// A pool hands out whole MiB, and a block device counts in sectors.
std::uint64_t size_within(const v1::CapacityRange& range, std::uint64_t least, std::uint64_t otherwise) {
  constexpr std::uint64_t kSector = 512;
  if (range.required_bytes() < 0 || range.limit_bytes() < 0) refuse_argument("a size cannot be negative");
  const auto required = static_cast<std::uint64_t>(range.required_bytes());
  std::uint64_t size = std::max(least, required > 0 ? round_up(required, kMiB) : otherwise);
  if (range.limit_bytes() > 0)
    size = std::min(size, round_down(static_cast<std::uint64_t>(range.limit_bytes()), kSector));
  if (size >= least && is_within(range, size)) return size;
  throw Refusal(StatusCode::OUT_OF_RANGE, fmt::format("this volume needs at least {}, in whole sectors",
                                                      config::format_size(std::max(least, required))));
}

}  // namespace fairdisk::csi
