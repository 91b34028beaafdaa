#pragma once

#include "backup/checksum_file.h"

namespace fairdisk::backup {

// Writes an export to a file. The work is done on TARGET.partial and its checksums, which take the target's
// place once they are durable. So a file at TARGET is always whole, whoever reads it. An update moves the
// target there first, and leaves it there if it fails.
class ImageWriter final : public Sink {
 public:
  // Locks what earlier exports have left. Throws UsageError if any of the four files is something else.
  ImageWriter(const std::filesystem::path& target, const Uuid& disk);
  ~ImageWriter() override;

  bool awaits_publishing(const Uuid& snapshot) const;  // an earlier run got that far
  bool can_update(const Uuid& since) const;

  // These return before the first write. The second is false if the image has to be written in full after
  // all.
  void begin(const Uuid& snapshot, std::uint64_t size);
  bool begin_update(const Uuid& snapshot, std::uint64_t size, const Uuid& since);

  void write(const Chunk& chunk) override;
  void zero(std::uint64_t offset, std::uint64_t length) override;
  void finish() override;
  void publish();

 private:
  // An image, which may be missing, with its checksums.
  struct Export {
    ChecksumFile checksums;
    ImageHeader header;
    bool is_whole = false;
  };

  std::optional<Export> open_export(const std::filesystem::path& image) const;
  void rejoin() const;
  void open_partial(ImageHeader header);
  File directory() const;

  std::filesystem::path target_path_;
  std::filesystem::path partial_path_;
  Uuid disk_;
  std::optional<Export> target_;
  std::optional<Export> partial_;
  std::optional<File> image_;  // the partial one, once it has begun
  bool discards_ = false;      // that, unless it is published
  std::uint64_t cached_ = 0;   // bytes, since the last write-back
};

}  // namespace fairdisk::backup
