#include "core/config/paths_only.h"

#include <algorithm>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "core/config/reader.h"
#include "core/config/small_file.h"

namespace fairdisk::config {
namespace {

// `hwdb` is short for `hwdb.file`, and `docker.enable` says whether the socket is used.
constexpr std::string_view kKeysOfPaths[] = {"run_dir",         "device.path",
                                             "model.plugin",    "hwdb",
                                             "hwdb.file",       "fuse.mount",
                                             "docker.enable",   "docker.socket",
                                             "disks.*.tls_psk", "disks.*.tls_certificates"};

void keep_keys_of_paths(Node::Table& table, const std::string& prefix) {
  const auto dotted = [&prefix](const Node& node) { return prefix + (prefix == "disks." ? "*" : node.key); };
  for (Node& node : table) {
    if (auto* inner = std::get_if<Node::Table>(&node.value)) keep_keys_of_paths(*inner, dotted(node) + ".");
  }
  std::erase_if(table, [&](const Node& node) {
    if (const auto* inner = std::get_if<Node::Table>(&node.value)) return inner->empty();
    return std::ranges::count(kKeysOfPaths, std::string_view(dotted(node))) == 0;
  });
}

}  // namespace

Config load_paths_only(const std::filesystem::path& file) {
  Config config;
  config.source.file = file.string();
  Node::Table document = parse_document(read_small_file(file, "config"), file.native());
  keep_keys_of_paths(document, "");
  read_keys(document, config);
  if (config.device.path.empty())
    throw config.source.mistake("device.path", "missing; add it under [device]");
  return config;
}

}  // namespace fairdisk::config
