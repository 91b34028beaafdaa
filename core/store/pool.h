#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "core/ordering/loss_record.h"
#include "core/store/change.h"
#include "core/store/device.h"
#include "core/store/file_watch.h"
#include "core/store/label.h"
#include "core/store/label_slots.h"
#include "core/store/layout.h"
#include "core/store/map_recovery.h"
#include "core/store/zero_map.h"

namespace fairdisk::store {

// What the engine has found while it holds a change's scope.
struct Hold {
  MapUsages usages;
  std::optional<std::uint64_t> failed_flushes;  // the LossRecord's count from before it paused any disk
};

// The disks on a device. Thread-safe, and blocking: not for the issue thread. Every change is durable
// when it returns, and a crash leaves all of it or none. core/store/open.h makes pools from paths.
class Pool {
 public:
  // Writes an empty pool over whatever the device holds. With `erase`, what is not zeroed at once counts as
  // freed space.
  static void format(Device& device, bool erase = false);

  // Repairs a damaged or outdated label from the other, and grows with the device. Throws, having
  // written nothing, if no label is usable, the device has shrunk, or a needed part of the zero map is
  // unreadable. A file gets the space of its disks reserved. `losses` is the LossRecord's directory.
  explicit Pool(std::unique_ptr<Device> device, const std::filesystem::path& losses = {});

  const DeviceTraits& device() const { return device_->traits(); }
  std::uint64_t device_size() const { return device_->size(); }  // as of now; does not block
  ordering::LossRecord& losses() { return losses_; }             // nor does this
  FileWatch& file() { return file_; }
  Label label() const { return *shared_label(); }
  std::shared_ptr<const Label> shared_label() const;     // as of the last commit; does not block
  std::uint64_t free_granules() const { return free_; }  // nor does this

  // New space reads as zeros at once, or is unscrubbed. Throws DiskSizeError and changes nothing if a
  // disk would shrink or does not fit. Writes nothing if all is as asked already. Takes the pool to format 2
  // if it needs a map. While an engine runs, changes go through that.
  void apply(const Change& change, const Hold& hold = {});

  // These are for the engine. A map is opened once, and finishes what an earlier engine has left of its log.
  enum class MapAge : std::uint8_t { fresh, used };
  OpenMap open_map(const Uuid& map, MapAge age);
  MapState map_state(const Uuid& map) const;
  std::optional<MapState> change_map(const Uuid& map, const MapChange& change);  // nothing if it is dissolved

  // A change that the device has failed may be on it all the same, and would count at the next start. Until
  // this returns true, which takes the device's help, it has not been taken back.
  bool mend();

  // Frees a disk's space, which is then to be erased. None of its requests may still be at the device.
  void remove_disk(const Uuid& disk) { apply({.removed = {disk}}); }

  // Takes up the space that the device has gained, if any. A file is first extended to `size`.
  void grow(std::uint64_t size = 0);

  // Has `erase` zero some of the space that removed disks have left, if there is any. That gets an extent,
  // and returns how many of its first granules it has done. No disk is given them meanwhile. For one thread.
  bool erase_some(const std::function<std::uint64_t(Extent)>& erase);
  void on_freed(std::function<void()> listener);  // called after a commit that leaves some; it must not wait
  std::uint64_t unerased_bytes() const { return unerased_ * kGranule; }  // does not block

  // The engine asks before it refuses a write for want of space, and waits on true. Nothing here may wait.
  void on_full(std::function<bool(const Label&)> listener);
  bool recall_space() const;

  // For each granule of a plain disk or a map's base, whether it still holds old data; empty if none does.
  // Reads of such a granule must be answered with zeros. Before a write to it is acknowledged, all the rest
  // of the granule must be zeroed and mark_scrubbed must have returned. Does not block, or each of many new
  // disks would wait for the scrubber to record the one before it.
  std::vector<bool> unscrubbed(const Uuid& disk_or_map) const;

  // Records that writes have completed over the whole of these granules of the device, which still have the
  // owner that they had then. Flushes them first. `failed_flushes` is the LossRecord's count
  // from before those writes: if it has risen they may be lost, and so nothing is recorded and this is false.
  bool mark_scrubbed(std::span<const std::uint64_t> granules, std::uint64_t failed_flushes = 0);

 private:
  void claim(const Extents& gained);
  void take_for_maps(const Extents& gained);
  void migrate();
  void commit(Label next);
  void publish();
  void publish_zero_map();
  MapState state_of(const MapRecord& map) const;
  void await_erasing(std::unique_lock<std::mutex>& held);
  void record_erased();
  bool take_back();

  mutable std::mutex mutex_;
  std::unique_ptr<Device> device_;
  FileWatch file_{device_->traits()};
  LabelSlots slots_;
  Label label_;
  ZeroMap zero_map_;
  std::filesystem::path run_directory_;  // of the LossRecord, and the tails of logs
  ordering::LossRecord losses_;
  bool in_doubt_ = false;  // the device may hold a later label than `label_`

  Extents erasing_;          // at this moment
  int changes_waiting_ = 0;  // for that space; they go before the next step
  std::condition_variable erasing_ended_;
  Extents erased_;                  // of the label's freed space, and not yet recorded
  std::uint64_t erased_since_ = 0;  // the count of failed flushes before those were
  std::atomic<std::uint64_t> unerased_ = 0;
  std::function<void()> freed_listener_;             // under `publishing_`
  std::function<bool(const Label&)> full_listener_;  // likewise
  bool warned_of_space_ = false;
  Extents
      unwritten_;  // went to maps with nothing to erase; a reserve that is never used needs no erasing either

  mutable std::mutex publishing_;
  std::shared_ptr<const Label> published_;
  std::shared_ptr<const ZeroMap> published_zero_map_;
  std::atomic<std::uint64_t> free_ = 0;
};

}  // namespace fairdisk::store
