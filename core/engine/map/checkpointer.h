#pragma once

#include <optional>

#include "core/engine/map/task.h"
#include "core/store/label.h"
#include "core/store/map/tree_writer.h"

namespace fairdisk::engine {

class ServedMap;

// Writes a map's durable changes into its tree and commits the new root, which frees that much of the log.
class Checkpointer final : public Service {
 public:
  explicit Checkpointer(ServedMap& map);
  ~Checkpointer() override { stop(); }

  void consider(Disk* payer);  // a batch has become durable
  bool is_idle() const { return !running() && !next_; }

 private:
  Coroutine run() override;
  Coroutine write_tree();
  Coroutine write_pages();

  ServedMap& map_;

  // Both are kept through a failed commit, which may be on the device all the same.
  std::optional<store::Checkpoint> next_;
  std::optional<store::TreeWriter> writer_;
  control::Instant resting_until_;
};

}  // namespace fairdisk::engine
