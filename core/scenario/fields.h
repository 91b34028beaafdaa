#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/config/config.h"
#include "core/config/document.h"

namespace fairdisk::scenario {

// One table of a scenario file. Each call takes one key, and gives nothing if it was not written. Mistakes
// are UsageErrors that name the file, the line and the key.
class Fields {
 public:
  // `path` is dotted, and empty for the top of the file. Lines are noted in `source`.
  Fields(const config::Node& table, std::string path, config::Source& source);

  std::optional<std::string> text(std::string_view key);
  std::optional<bool> flag(std::string_view key);
  std::optional<double> number(std::string_view key, double least, double most);
  std::optional<int> whole(std::string_view key, int least, int most);
  std::optional<std::uint64_t> size(std::string_view key, std::uint64_t least, std::uint64_t most);
  std::optional<control::Duration> span(std::string_view key, control::Duration least,
                                        control::Duration most);
  std::optional<std::size_t> choice(std::string_view key, const std::vector<std::string_view>& words);

  const config::Node* node(std::string_view key);
  std::optional<Fields> table(std::string_view key);
  std::vector<Fields> named_tables(std::string_view key);  // [key.NAME]

  // Refuses a key that nobody has asked for.
  void finish() const;

  const std::string& name() const { return table_.key; }
  UsageError mistake(std::string_view key, std::string_view problem) const;

 private:
  template <typename Read>
  auto take(std::string_view key, Read read)
      -> std::optional<std::invoke_result_t<Read, const config::Node&>>;
  const config::Node::Table& entries() const { return std::get<config::Node::Table>(table_.value); }
  std::string path_of(std::string_view key) const;

  const config::Node& table_;
  std::string path_;
  config::Source& source_;
  std::vector<std::string_view> known_;
};

}  // namespace fairdisk::scenario
