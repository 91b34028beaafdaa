// Exports through pipes. docs/backups.md has the stream's format.
#pragma once

#include <vector>

#include "backup/file.h"

namespace fairdisk::backup {

inline constexpr std::size_t kStreamHeaderSize = 40;

// By its first kStreamHeaderSize bytes, or all that it has. True also for one that is cut or damaged there.
bool is_stream(Bytes head);

class StreamWriter final : public Sink {
 public:
  StreamWriter(File output, std::uint64_t size);
  void write(const Chunk& chunk) override;
  void finish() override;

 private:
  File output_;
  std::uint64_t size_;
  std::uint64_t digest_ = 0;
};

class StreamReader final : public Source {
 public:
  StreamReader(File input, Bytes head);
  std::uint64_t size() const override { return size_; }
  std::optional<Chunk> read(std::span<std::byte> buffer) override;

 private:
  void receive(std::span<std::byte> into);
  void require(bool sound) const;

  File input_;
  std::uint64_t size_ = 0;
  std::uint64_t digest_ = 0;
  std::uint64_t position_ = 0;  // on the disk
  std::uint64_t received_ = 0;
};

// These two move every byte of a disk, and nothing else.
class PlainWriter final : public Sink {
 public:
  PlainWriter(File output, std::uint64_t size) : output_(std::move(output)), size_(size) {}
  void write(const Chunk& chunk) override;
  void finish() override { write({size_}); }

 private:
  File output_;
  std::uint64_t size_;
  std::uint64_t position_ = 0;
};

class PlainReader final : public Source {
 public:
  PlainReader(File input, Bytes head, std::uint64_t size)
      : input_(std::move(input)), head_(head.begin(), head.end()), size_(size) {}
  std::uint64_t size() const override { return size_; }
  std::optional<Chunk> read(std::span<std::byte> buffer) override;

 private:
  File input_;
  std::vector<std::byte> head_;  // has been read already
  std::uint64_t size_;
  std::uint64_t position_ = 0;
};

}  // namespace fairdisk::backup
