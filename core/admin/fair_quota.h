#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <list>
#include <map>

namespace fairdisk::admin {

// Bounds what clients hold while we wait for them. A newcomer always gets in: room is made at the cost of
// the process that holds the most, so a flood pushes out only itself. For one thread.
class FairQuota {
 public:
  class Charge {
   public:
    // `evicted` is called when the charge has been taken away, and should drop the client.
    Charge(FairQuota& quota, pid_t peer, std::function<void()> evicted)
        : quota_(quota), peer_(peer), evicted_(std::move(evicted)) {}
    Charge(const Charge&) = delete;
    Charge& operator=(const Charge&) = delete;
    ~Charge() { release(); }

    void take(std::uint64_t weight = 1);  // anew, if it is taken already
    void release();

   private:
    friend FairQuota;

    FairQuota& quota_;
    pid_t peer_;
    std::function<void()> evicted_;
    std::uint64_t weight_ = 0;  // none while it is not taken
    std::list<Charge*>::iterator place_;
  };

  explicit FairQuota(std::uint64_t capacity) : capacity_(capacity) {}
  std::uint64_t capacity() const { return capacity_; }

 private:
  struct Peer {
    std::list<Charge*> charges;  // oldest first
    std::uint64_t weight = 0;
  };

  void make_room(std::uint64_t weight);

  std::uint64_t capacity_;
  std::uint64_t weight_ = 0;
  std::map<pid_t, Peer> peers_;
};

}  // namespace fairdisk::admin
