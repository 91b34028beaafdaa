#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "core/channel/async_client.h"
#include "fuse/front_end/directory.h"
#include "fuse/front_end/libfuse.h"
#include "fuse/front_end/poller.h"

namespace fairdisk::fuse {

// One open() of a file, with a channel of its own. The engine thus decides afresh who may write, knows
// the disk to be in use, and reports a failed flush to just those who were there.
class OpenFile final : private channel::AsyncClient::Listener {
 public:
  enum class State : std::uint8_t {
    waiting,    // for an engine
    connected,  // to one
    broken,     // no engine would have it, and it fails every request
    refused,    // the open() has failed, so no release will come
  };

  struct Opening {
    fuse_req_t call;  // answered once an engine has
    bool for_writing;
    std::uint64_t handle;  // names this file to the kernel and the poller
  };

  OpenFile(std::shared_ptr<Node> node, const Opening& opening, const std::filesystem::path& engine_socket,
           std::chrono::milliseconds reconnect);
  OpenFile(const OpenFile&) = delete;
  ~OpenFile() override;

  State state() const;
  std::uint64_t size() const { return node_->file.size; }

  // Call at first, when the poller names this file, and every channel::kRetryPause while it is waiting.
  void advance(Poller& poller);

  // Answers the call later. The request must lie within the disk. Call ring() after a batch of these.
  void submit(fuse_req_t call, const channel::Request& request, std::span<const std::byte> data = {});
  void ring();

  // A disk keeps its size. But a program that has truncated its file counts on zeros wherever it then skips
  // ahead or extends the file, so that is made true. `status` is the answer.
  void truncate(fuse_req_t call, std::uint64_t size, const struct stat& status);

  // From where to zero, if the program extends the file to `end` in some other way. `end` if nothing is
  // skipped.
  std::uint64_t extend(std::uint64_t end);

  // Where its program believes that the file ends. The kernel takes what one is told for all, and would cut
  // others' reads short there, so this is the disk's size while anyone else has the file open.
  std::uint64_t apparent_size() const {
    return truncated_ && node_->opens == 1 ? node_->written_until : size();
  }

 private:
  struct Waiting {
    fuse_req_t call;
    channel::Request request;
    std::vector<std::byte> data;
    bool fills_gap = false;  // then `call` is a truncation, or null
  };

  bool has_room() const { return client_->has_room() && !filling_gap_; }
  bool has_gap_before(std::uint64_t offset) const;
  void fill_gap(fuse_req_t call, std::uint64_t until);
  void gap_filled(fuse_req_t call, int error);
  bool charge(fuse_req_t call, std::uint64_t bytes);
  void answered(const channel::Request& request, int error, std::span<const std::byte> data) override;
  void finish_opening(channel::Writing writing);
  void send(channel::AsyncClient& client, fuse_req_t call, const channel::Request& request,
            std::span<const std::byte> data);
  void hold_back(fuse_req_t call, const channel::Request& request, std::span<const std::byte> data,
                 bool gap = false);
  void forget(const Waiting& waiting);
  fuse_req_t take_call(std::uint32_t slot);
  void send_backlog(channel::AsyncClient& client);
  void release_the_dying(channel::AsyncClient& client);
  void end(int error);

  std::shared_ptr<Node> node_;
  Opening opening_;
  bool opened_ = false;
  bool unrung_ = false;                         // something was sent since the last ring()
  std::optional<channel::AsyncClient> client_;  // until the end
  std::vector<fuse_req_t> calls_;               // by slot
  std::vector<std::uint32_t> buffered_;  // by slot: how much of its buffer has been used, and so is in memory
  std::deque<Waiting> backlog_;          // for a slot

  bool truncated_ = false;  // so its program believes that the file ends at Node::written_until
  std::optional<std::uint32_t> filling_gap_;  // the slot; later requests wait for it
  int gap_error_ = 0;                         // which fails the writes after it
  struct stat status_{};
};

}  // namespace fairdisk::fuse
