#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>

namespace fairdisk::channel {

// Keeps a dead client's writes from landing on a later client's, in a front end that cannot show the engine
// its clients' sockets. There is one for each disk, shared by the channels to it.
//
// A client's first write begins a new epoch, and its writes wait for all that are under way from earlier
// epochs. A write of an older client either is among those, or is asked first whether its client is still
// there. While no newer client writes, nobody is asked: one that has only stopped sending may look gone as
// well.
class WriteBarrier {
 public:
  using Epoch = std::uint64_t;

  // What the WriteBarrier knows of one client.
  class Writer {
    friend WriteBarrier;
    Epoch first_ = 0;  // the epoch that it began, if it has written
    Epoch seen_ = 0;   // the latest in which it was known to be there
  };

  Writer join();  // before the client can send a request

  // Runs `write` in its turn, and returns its result; or ESHUTDOWN without running it. For any thread.
  int run(Writer& writer, const std::function<bool()>& still_there, const std::function<int()>& write);

 private:
  std::mutex mutex_;
  std::condition_variable epoch_ended_;
  Epoch epoch_ = 0;
  std::map<Epoch, std::size_t> under_way_;  // writes, by the epoch in which they were let in
};

}  // namespace fairdisk::channel
