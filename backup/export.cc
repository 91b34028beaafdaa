#include "backup/export.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "backup/daemon_access.h"
#include "backup/image_writer.h"
#include "backup/pipeline.h"
#include "backup/stream.h"
#include "core/admin/client.h"
#include "core/admin/json.h"
#include "core/admin/temporary.h"
#include "core/base/error.h"
#include "core/config/values.h"
#include "core/config/wording.h"

namespace fairdisk::backup {
namespace {

using channel::BlockStatus;

struct Snapshot {
  std::string name;
  Uuid uuid;
  std::uint64_t size = 0;
};

// Reads what has changed between two snapshots, or else all the data of one.
class SnapshotCopier {
 public:
  SnapshotCopier(channel::Client& client, const Snapshot& snapshot, Sink& sink, const Progress& progress)
      : client_(client), snapshot_(snapshot), sink_(sink), progress_(progress) {}

  void run(const Uuid& since) {
    for (std::uint64_t offset = 0; offset < snapshot_.size;) {
      BlockStatus status{.since = since};
      check(client_.block_status(offset, snapshot_.size - offset, status));
      for (const auto& [length, flags] : status.answer()) {
        if (flags == 0) copy_data(offset, offset + length);
        if (flags == BlockStatus::kZero)
          pipeline_.submit([] {}, [this, offset, size = length] { sink_.zero(offset, size); });
        offset += length;
      }
      pipeline_.submit([] {}, [this, offset] { progress_(offset, snapshot_.size); });
    }
    pipeline_.drain();
    sink_.finish();
  }

 private:
  void copy_data(std::uint64_t offset, std::uint64_t end) {
    while (offset < end) {
      const std::span buffer =
          pipeline_.next_buffer().first(std::min(kLargestChunk - offset % kLargestChunk, end - offset));
      pipeline_.submit([=, this] { check(client_.read(buffer, offset)); },
                       [=, this] {
                         sink_.write({offset, buffer});
                         progress_(offset + buffer.size(), snapshot_.size);
                       });
      offset += buffer.size();
    }
  }

  void check(int error) const {
    if (error == ESHUTDOWN) throw Error("the daemon has gone; start it, and run the export again");
    if (error != 0) throw SystemError("cannot read " + snapshot_.name, error);
  }

  channel::Client& client_;
  const Snapshot& snapshot_;
  Sink& sink_;
  const Progress& progress_;
  Pipeline pipeline_;
};

class Exporter {
 public:
  Exporter(const config::RunDir& run_dir, const ExportRequest& request, const Progress& progress)
      : run_dir_(run_dir),
        request_(request),
        progress_(progress),
        disk_(request.source.substr(0, request.source.find('@'))) {
    config::check_name(disk_);
    if (request.keep && !is_live())
      throw UsageError("--keep is for the snapshot that an export takes of a disk; leave it out");
    if (request.since && request.is_to_pipe())
      throw UsageError("--since updates a file, and cannot write to a pipe");
    const boost::json::value disk = admin::describe(run_dir, "/disks/" + disk_);
    if (!disk.at("served").as_bool()) {
      throw UsageError(
          fmt::format("disk {} is not served; add it to the config and run `fairdisk reload`", disk_));
    }
    disk_uuid_ = uuid_in(disk);
    if (request.since) since_ = find(in_full(*request.since));
    if (request.keep) kept_ = admin::try_to_describe(run_dir, "/snapshots/" + in_full(*request.keep));
  }

  void to_pipe() {
    File output = request_.target == "-" ? File::standard_output() : File(request_.target, O_WRONLY);
    if (::isatty(output.fd()) == 1)
      throw UsageError("a terminal is no place for a disk; give a file, or a pipe");
    ::fcntl(output.fd(), F_SETPIPE_SZ, static_cast<int>(kLargestChunk));
    const Snapshot snapshot = open_snapshot();
    if (request_.raw) {
      PlainWriter sink(std::move(output), snapshot.size);
      copy(snapshot, sink, false);
    } else {
      StreamWriter sink(std::move(output), snapshot.size);
      copy(snapshot, sink, false);
    }
    keep_or_remove();
  }

  void to_file() {
    ImageWriter image(request_.target, disk_uuid_);
    if (kept_ && !replaces_base() && image.awaits_publishing(uuid_in(*kept_))) return image.publish();
    if (since_ && !image.can_update(since_->uuid)) {
      throw UsageError(fmt::format(
          "{} is not an export of {}; give the snapshot that it was made from, or leave out --since",
          request_.target, since_->name));
    }
    const Snapshot snapshot = open_snapshot();
    if (!since_) image.begin(snapshot.uuid, snapshot.size);
    copy(snapshot, image, since_ && image.begin_update(snapshot.uuid, snapshot.size, since_->uuid));
    try {
      keep_or_remove();  // first, so that a run that is killed in between can be finished
    } catch (const Error&) {
      image.publish();
      throw;
    }
    image.publish();
  }

 private:
  bool is_live() const { return request_.source == disk_; }
  bool replaces_base() const {
    return kept_ && ((since_ && uuid_in(*kept_) == since_->uuid) || is_dropped(*kept_));
  }
  static bool is_dropped(const boost::json::value& snapshot) {
    return admin::text_at(snapshot, "/state") == "dropped";
  }

  std::string in_full(const std::string& given) const {
    std::string name = given.find('@') == std::string::npos ? disk_ + '@' + given : given;
    if (config::parse_snapshot_name(name).disk == disk_) return name;
    throw UsageError(fmt::format("{} is not a snapshot of disk {}", config::quote(name), disk_));
  }

  Snapshot find(const std::string& name) const {
    const boost::json::value found = admin::describe(run_dir_, "/snapshots/" + name);
    if (is_dropped(found)) {
      throw Error(
          fmt::format("snapshot {} was dropped when space ran out; disk {} is unharmed, so free some, and "
                      "export it in full",
                      name, disk_));
    }
    return {name, uuid_in(found), found.at("size_bytes").to_number<std::uint64_t>()};
  }

  // All that may fail early does so here, before an update gives up the image that there is.
  Snapshot open_snapshot() {
    const Snapshot snapshot = take_or_find();
    client_.emplace(channel_to(run_dir_, snapshot.uuid, channel::Intent::read));
    progress_(0, snapshot.size);
    return snapshot;
  }

  Snapshot take_or_find() {
    if (!is_live()) return find(in_full(request_.source));
    if (kept_ && !replaces_base()) {
      throw UsageError(fmt::format(
          "there is a snapshot {} already; give it to --since too, remove it, or keep another name",
          in_full(*request_.keep)));
    }
    const std::string name = in_full(admin::Temporary::new_name("export"));
    taken_.emplace(run_dir_, "/snapshots", name,
                   boost::json::object{{"names", boost::json::array{name.c_str()}}, {"borrow", true}});
    return find(name);
  }

  void copy(const Snapshot& snapshot, Sink& sink, bool only_changes) {
    try {
      SnapshotCopier(*client_, snapshot, sink, progress_).run(only_changes ? since_->uuid : Uuid());
    } catch (const SystemError& error) {
      if (error.code() == EIO) find(snapshot.name);  // these tell the cause
      if (error.code() == ENOENT && only_changes) find(since_->name);
      throw;
    }
    client_.reset();
  }

  void keep_or_remove() try {
    if (request_.keep) {
      taken_->rename({{"name", config::parse_snapshot_name(in_full(*request_.keep)).snapshot},
                      {"replace", replaces_base()}});
    }
    taken_.reset();
  } catch (const Error& error) {
    throw Error(
        fmt::format("the export is whole, but its snapshot is not kept, so the next must be a full one: {}",
                    error.what()));
  }

  const config::RunDir& run_dir_;
  const ExportRequest& request_;
  const Progress& progress_;
  std::string disk_;
  Uuid disk_uuid_;
  std::optional<Snapshot> since_;
  std::optional<boost::json::value> kept_;  // a snapshot that has the name of --keep already
  std::optional<admin::Temporary> taken_;
  std::optional<channel::Client> client_;
};

}  // namespace

bool ExportRequest::is_to_pipe() const {
  std::error_code missing;
  const std::filesystem::file_status status = std::filesystem::status(target, missing);
  return target == "-" || std::filesystem::is_fifo(status) || std::filesystem::is_character_file(status);
}

void export_disk(const config::RunDir& run_dir, const ExportRequest& request, const Progress& progress) {
  if (std::filesystem::path(request.target).filename().empty())
    throw UsageError("the target needs a file's name, such as db.img, or -");
  Exporter exporter(run_dir, request, progress);
  request.is_to_pipe() ? exporter.to_pipe() : exporter.to_file();
}

}  // namespace fairdisk::backup
