#include "core/base/bundled_file.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "core/base/error.h"

namespace fairdisk {

namespace fs = std::filesystem;

BundledFile::BundledFile(const std::string& name, const fs::path& installed) {
  const fs::path home = fs::read_symlink("/proc/self/exe").parent_path();
  path_ = fs::exists(home / name) ? home / name : (home / installed / name).lexically_normal();
  file_.reset(::open(path_.c_str(), O_PATH | O_CLOEXEC));
}

// The file's own name is preferred, since `ps` shows it.
fs::path BundledFile::path() const {
  if (!file_) {
    throw Error(
        fmt::format("cannot find {} beside the fairdisk command, or in {}; build or install it with that",
                    path_.filename().native(), path_.parent_path().native()));
  }
  const fs::path held = fmt::format("/proc/{}/fd/{}", ::getpid(), file_.get());
  std::error_code removed;
  return fs::equivalent(path_, held, removed) ? path_ : held;
}

}  // namespace fairdisk
