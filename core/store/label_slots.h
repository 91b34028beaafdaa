#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>

#include "core/store/device.h"
#include "core/store/label.h"

namespace fairdisk::store {

// The two copies of the label on a device. They are written one after the other, with a flush after
// each, so one is always whole, and both hold every change that was acknowledged.
class LabelSlots {
 public:
  explicit LabelSlots(const Device& device);  // reads both

  // Whether there is no trace of a pool.
  bool empty() const;

  // As they were read, and the better of the two, which need not be valid.
  const std::array<LabelCopy, 2>& copies() const { return copies_; }
  const LabelCopy& best() const { return copies_[best_]; }

  // The label that counted when the slots were read. Throws if there is none that can be used.
  const Label& found() const;

  // Rewrites a copy that was found damaged or out of date.
  void repair(Device& device);

  // Gives `label` the next generation, and makes it durable. After a failure either label may count.
  void commit(Device& device, Label& label);

 private:
  std::string path_;
  std::uint64_t device_size_;
  std::array<LabelCopy, 2> copies_;
  std::size_t best_ = 0;   // the copy that counts
  std::size_t whole_ = 0;  // a slot known to hold a whole label, which is therefore written last
  std::uint64_t generation_ = 0;
};

}  // namespace fairdisk::store
