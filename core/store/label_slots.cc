#include "core/store/label_slots.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/mapping.h"

namespace fairdisk::store {
namespace {

LabelCopy read_slot(const Device& device, std::size_t slot) {
  const std::uint64_t offset = slot * kLabelSlot;
  const std::uint64_t end = std::min(offset + kLabelSlot, round_down(device.size(), kMaxSectorSize));
  if (end <= offset) return {};

  const Mapping buffer = Mapping::anonymous(kLabelSlot);
  auto bytes = buffer.bytes().first(kMaxSectorSize);
  try {
    device.read(offset, bytes);
    bytes = buffer.bytes().first(std::min(round_up(encoded_size(bytes), kMaxSectorSize), end - offset));
    device.read(offset + kMaxSectorSize, bytes.subspan(kMaxSectorSize));
  } catch (const Error& error) {
    return {LabelCopy::State::kDamaged, error.what()};
  }
  return decode_label(bytes);
}

void write_slot(Device& device, std::size_t slot, std::span<const std::byte> encoded) {
  const Mapping buffer = Mapping::anonymous(round_up(encoded.size(), kMaxSectorSize));
  std::ranges::copy(encoded, buffer.data());
  device.write(slot * kLabelSlot, buffer.bytes());
  device.flush();
}

std::string problem_of(const LabelCopy& copy) {
  return copy.state == LabelCopy::State::kAbsent ? "missing" : copy.problem;
}

}  // namespace

LabelSlots::LabelSlots(const Device& device)
    : path_(device.traits().path),
      device_size_(device.size()),
      copies_{read_slot(device, 0), read_slot(device, 1)} {
  const auto rank = [](const LabelCopy& copy) {
    return std::pair(copy.state == LabelCopy::State::kValid, copy.label.generation);
  };
  best_ = whole_ = rank(copies_[0]) > rank(copies_[1]) ? 0 : 1;
  generation_ = copies_[best_].label.generation;
}

bool LabelSlots::empty() const {
  return copies_[0].state == LabelCopy::State::kAbsent && copies_[1].state == LabelCopy::State::kAbsent;
}

const Label& LabelSlots::found() const {
  for (const LabelCopy& copy : copies_) {
    if (copy.state != LabelCopy::State::kNewer) continue;
    throw Error(
        fmt::format("the pool on {} has {}, and this fairdisk reads only up to version {}; upgrade fairdisk",
                    path_, copy.problem, kFormatVersion));
  }
  const LabelCopy& other = copies_[1 - best_];
  if (best().state != LabelCopy::State::kValid) {
    throw Error(
        fmt::format("both labels of the pool on {} are damaged (first: {}; second: {}); nothing was written. "
                    "Restore the device from a backup, or erase it with `fairdisk init --force`",
                    path_, problem_of(copies_[0]), problem_of(copies_[1])));
  }
  if (other.state == LabelCopy::State::kValid && other.label.uuid != best().label.uuid) {
    throw Error(fmt::format(
        "{} holds the labels of two pools, {} and {}, as after an unfinished copy; nothing was written. "
        "Restore the device from a backup, or erase it with `fairdisk init --force`",
        path_, copies_[0].label.uuid.text(), copies_[1].label.uuid.text()));
  }
  if (device_size_ < best().label.granules * kGranule) {
    throw Error(
        fmt::format("{} has shrunk to {} bytes, and its pool needs {}; nothing was written. "
                    "Give the device its size back, or see what is left with `fairdisk inspect`",
                    path_, device_size_, best().label.granules * kGranule));
  }
  return best().label;
}

void LabelSlots::repair(Device& device) {
  const std::size_t slot = 1 - best_;
  const LabelCopy& copy = copies_[slot];
  if (copy.state == LabelCopy::State::kValid && copy.label == found()) return;
  write_slot(device, slot, encode_label(found()));
  log::warn("repaired the {} label of {} ({}) from the other", slot == 0 ? "first" : "second", path_,
            copy.state == LabelCopy::State::kValid ? "out of date" : problem_of(copy));
}

void LabelSlots::commit(Device& device, Label& label) {
  label.generation = ++generation_;
  const std::vector<std::byte> encoded = encode_label(label);
  for (std::size_t written = 0; written < copies_.size(); ++written) {
    write_slot(device, 1 - whole_, encoded);
    whole_ = 1 - whole_;
  }
}

}  // namespace fairdisk::store
