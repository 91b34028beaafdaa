#include "docker/holders.h"

#include <fmt/core.h>

#include <algorithm>
#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <fstream>

#include "core/base/error.h"
#include "core/base/log.h"

namespace fairdisk::docker {

namespace fs = std::filesystem;
namespace json = boost::json;

Holders Holders::load(const fs::path& file) {
  std::string text;
  if (!std::getline(std::ifstream(file), text)) return {};
  try {
    Holders loaded;
    const json::value entries = json::parse(text, {}, {.allow_invalid_utf8 = true});  // in a program's name
    for (const json::value& entry : entries.as_array()) {
      loaded.add(std::string(entry.at("id").as_string()),
                 {.pid = entry.at("pid").to_number<pid_t>(),
                  .started = entry.at("started").to_number<std::uint64_t>(),
                  .program = std::string(entry.at("program").as_string())});
    }
    return loaded;
  } catch (const std::exception&) {
    log::warn("{} is damaged; the mounts that it counted are forgotten", file.native());
    return {};
  }
}

void Holders::save(const fs::path& file) const {
  json::array entries;
  for (const auto& [id, caller] : holders_) {
    entries.push_back(json::object{
        {"id", id}, {"pid", caller.pid}, {"started", caller.started}, {"program", caller.program}});
  }
  const fs::path draft = file.native() + ".new";
  if (!(std::ofstream(draft) << json::serialize(entries) << '\n' << std::flush)) {
    throw SystemError(fmt::format("cannot write {}", draft.native()));
  }
  fs::rename(draft, file);
}

void Holders::add(const std::string& id, const Caller& caller) {
  holders_.push_back({id, {caller.pid, caller.started, caller.program}});
}

void Holders::remove(const std::string& id) {
  const auto latest =
      std::find_if(holders_.rbegin(), holders_.rend(), [&](const Holder& holder) { return holder.id == id; });
  if (latest != holders_.rend()) holders_.erase(std::next(latest).base());
}

std::size_t Holders::count() const {
  return std::ranges::count_if(holders_, [](const Holder& holder) {
    return holder.caller.program != "dockerd" || !holder.caller.gone();
  });
}

}  // namespace fairdisk::docker
