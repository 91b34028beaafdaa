#include "backup/image_writer.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>

#include <chrono>
#include <vector>

#include "backup/image_reader.h"
#include "core/base/error.h"

namespace fairdisk::backup {
namespace {

namespace fs = std::filesystem;

// More would push the database out of the page cache, and hold up its flushes if they share a drive.
constexpr std::uint64_t kMostCached = 8 * kMiB;

bool is_there(const fs::path& path) { return fs::exists(fs::symlink_status(path)); }

[[noreturn]] void refuse(const fs::path& path, std::string_view what) {
  throw UsageError(
      fmt::format("{} is {}, so it is left alone; remove it, or choose another target", path.native(), what));
}

ChecksumFile lock_checksums(const fs::path& image, int flags) {
  File file(ChecksumFile::beside(image), O_RDWR | O_NOFOLLOW | flags);
  if (::flock(file.fd(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    throw Busy(fmt::format("another export is using {}", file.name()));
  }
  return ChecksumFile(std::move(file));
}

// An image that has the time that it was given is taken on trust. A copy that has lost that is read.
bool is_as_exported(const fs::path& path, const fs::path& checksums, const ImageHeader& header) {
  File image(path, O_RDONLY | O_NONBLOCK);
  const timespec modified = image.status().st_mtim;
  try {
    ImageReader reader(std::move(image), ChecksumFile(File(checksums, O_RDONLY)));
    if (modified.tv_sec == header.modified_seconds && modified.tv_nsec == header.modified_nanoseconds)
      return true;
    for (std::vector<std::byte> buffer(kLargestChunk); reader.read(buffer);) {
    }
    return true;
  } catch (const SystemError&) {
    throw;
  } catch (const Error&) {
    return false;
  }
}

// The kernel's own times move in steps of milliseconds, so a later write or another image could have the
// same.
timespec stamp(const File& image) {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  const timespec exact{now / std::chrono::seconds(1),
                       std::chrono::nanoseconds(now % std::chrono::seconds(1)).count()};
  const std::array times{exact, exact};
  image.check(::futimens(image.fd(), times.data()) == 0, "set the time of");
  return image.status().st_mtim;
}

}  // namespace

ImageWriter::ImageWriter(const fs::path& target, const Uuid& disk)
    : target_path_(target), partial_path_(target.native() + ".partial"), disk_(disk) {
  rejoin();
  target_ = open_export(target_path_);
  if (is_there(target_path_) && !target_->is_whole) refuse(target_path_, "not as it was exported");
  partial_ = open_export(partial_path_);
}

ImageWriter::~ImageWriter() {
  if (!discards_) return;
  std::error_code ignored;
  if (fs::remove(partial_path_, ignored); !ignored) fs::remove(ChecksumFile::beside(partial_path_), ignored);
}

// An image and its checksums are renamed one after the other, and a run may have ended between the two.
void ImageWriter::rejoin() const {
  const fs::path parted = ChecksumFile::beside(target_path_);
  if (is_there(target_path_) || !is_there(partial_path_) || is_there(ChecksumFile::beside(partial_path_)))
    return;
  const std::optional<Export> held = open_export(target_path_);
  if (held && held->header.disk == disk_ && is_as_exported(partial_path_, parted, held->header))
    fs::rename(parted, ChecksumFile::beside(partial_path_));
}

// In a folder such as /tmp, anyone could have put files in place to be given the data.
// Checksums that are empty, with no image, are what a run leaves that ends as it makes them.
std::optional<ImageWriter::Export> ImageWriter::open_export(const fs::path& image) const {
  const fs::path checksums = ChecksumFile::beside(image);
  for (const fs::path& path : {image, checksums}) {
    struct stat status{};
    if (::lstat(path.c_str(), &status) != 0) continue;
    if (!S_ISREG(status.st_mode)) refuse(path, "not a plain file");
    if (status.st_uid != ::geteuid() && (directory().status().st_mode & S_ISVTX) != 0)
      refuse(path, "another user's");
  }
  if (!is_there(checksums)) {
    if (is_there(image)) refuse(image, "not an export, or has lost its checksums");
    return std::nullopt;
  }
  Export found{lock_checksums(image, 0)};
  if (!is_there(image) && found.checksums.file().size() == 0) return found;
  found.header = found.checksums.read_header();
  if (!is_there(image)) return found;
  if (found.header.disk != disk_) refuse(image, "an export of another disk");
  found.is_whole = is_as_exported(image, checksums, found.header);
  return found;
}

bool ImageWriter::awaits_publishing(const Uuid& snapshot) const {
  return partial_ && partial_->is_whole && partial_->header.snapshot == snapshot;
}

bool ImageWriter::can_update(const Uuid& since) const {
  if (awaits_publishing(since)) return true;
  if (is_there(target_path_)) return target_->header.snapshot == since;
  return is_there(partial_path_) && partial_->header.since == since;
}

void ImageWriter::begin(const Uuid& snapshot, std::uint64_t size) {
  open_partial({.size = size, .snapshot = snapshot});
}

// An interrupted update may have brought in blocks of a snapshot that is gone, and nothing tells which.
bool ImageWriter::begin_update(const Uuid& snapshot, std::uint64_t size, const Uuid& since) {
  if (!awaits_publishing(since) && is_there(target_path_)) {
    fs::remove(partial_path_);
    fs::remove(ChecksumFile::beside(partial_path_));
    fs::rename(target_path_, partial_path_);
    fs::rename(ChecksumFile::beside(target_path_), ChecksumFile::beside(partial_path_));
    partial_ = std::exchange(target_, std::nullopt);
  }
  const ImageHeader& found = partial_->header;
  const bool goes_on =
      found.snapshot == snapshot && (found.state == ImageHeader::kUpdating || partial_->is_whole);
  const bool has_base = goes_on || awaits_publishing(since);
  open_partial({.state = has_base ? ImageHeader::kUpdating : ImageHeader::kWriting,
                .size = size,
                .snapshot = snapshot,
                .since = since});
  return has_base;
}

void ImageWriter::open_partial(ImageHeader header) {
  const bool fresh = header.state == ImageHeader::kWriting;
  header.disk = disk_;
  if (!partial_) partial_ = Export{lock_checksums(partial_path_, O_CREAT | O_EXCL)};
  discards_ = header.since == Uuid();
  partial_->header = header;
  partial_->is_whole = false;
  partial_->checksums.write_header(header);
  directory().sync();
  image_.emplace(partial_path_, O_RDWR | O_NOFOLLOW | O_CREAT);
  image_->write_back();  // or a small write could dirty a large folio
  if (fresh) {
    image_->resize(0);
    partial_->checksums.resize(0);
  }
  image_->resize(header.size);
  partial_->checksums.resize(header.size);
}

void ImageWriter::write(const Chunk& chunk) {
  for_each_run(chunk, [this](const Chunk& run, bool is_hole) {
    if (is_hole) return zero(run.offset, run.data.size());
    image_->write_at(run.offset, run.data);
    partial_->checksums.record(run);
    cached_ += run.data.size();
  });
  if (cached_ < kMostCached) return;
  cached_ = 0;
  image_->write_back();
}

void ImageWriter::zero(std::uint64_t offset, std::uint64_t length) {
  if (partial_->header.state == ImageHeader::kWriting) return;
  image_->zero(offset, length);
  partial_->checksums.record_zeros(offset, length);
}

void ImageWriter::finish() {
  const timespec modified = stamp(*image_);
  image_->sync();
  image_->write_back();
  partial_->checksums.file().sync();
  ImageHeader& header = partial_->header;
  header.state = ImageHeader::kComplete;
  header.modified_seconds = modified.tv_sec;
  header.modified_nanoseconds = modified.tv_nsec;
  partial_->checksums.write_header(header);
}

// The old image goes first, as it must never stand beside the new checksums.
void ImageWriter::publish() {
  discards_ = false;
  fs::remove(target_path_);
  fs::rename(ChecksumFile::beside(partial_path_), ChecksumFile::beside(target_path_));
  fs::rename(partial_path_, target_path_);
  directory().sync();
}

File ImageWriter::directory() const {
  return {fs::absolute(target_path_).parent_path(), O_RDONLY | O_DIRECTORY};
}

}  // namespace fairdisk::backup
