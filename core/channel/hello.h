#pragma once

// How a channel begins. A front end connects to the engine's SOCK_SEQPACKET socket and says hello. The
// engine answers with a refusal, a list of disks, or (by making an Endpoint) a disk and shared memory.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/fd.h"
#include "core/base/uuid.h"

namespace fairdisk::channel {

// Whether a front end means to write.
enum class Intent : std::uint16_t {
  resume,  // it was granted that by an earlier engine, and keeps the grant
  write,
  read,
};

// What came of that. Without the grant the channel still opens; writes, trims and zeroing give EPERM.
enum class Writing : std::uint32_t {
  granted,
  not_asked,
  read_only,  // the disk is set so
  claimed,    // another holds the disk, or has done since this client came
};

struct Hello {
  enum class Kind : std::uint16_t {
    list,  // the names of the disks
    open,  // the disk called `name`
    join,  // the disk `uuid`, whatever it is called now
  };

  Kind kind = Kind::list;
  Intent intent = Intent::write;
  std::string name;
  Uuid uuid;
  std::uint32_t slots = 0;   // 1..kMaxSlots
  std::uint32_t window = 0;  // 1..slots: how many requests the front end shows at once. More wait unseen.
  Fd client;                 // the socket of the front end's own client, if it has one to show
  std::optional<std::uint32_t> token;  // of a join that resumes a connection: as in its first grant
};

struct DiskInfo {
  Uuid uuid;
  std::uint64_t size = 0;
  std::uint32_t sector_size = 0;
  Writing writing = Writing::granted;  // on this channel

  // Tells a later engine when this connection began: see engine::Admission. The front end only returns it.
  std::uint32_t token = 0;
};

// The engine's side. None of these blocks, and a front end that has gone is no error to the senders.

// Nothing if the hello is still to come. Throws Error if the peer has gone or sent something else, such
// as another version's hello: pass the message to refuse().
std::optional<Hello> receive_hello(int socket);

// A refusal is final: the front end shows `why` and does not try again. To have it try again, as when
// the engine is stopping, close the socket without an answer.
void refuse(int socket, std::string_view why);
void send_list(int socket, const std::vector<std::string>& names);
void send_grant(int socket, const DiskInfo& disk, int memory);

// The front end's side.

struct Answer {
  std::vector<std::string> names;  // to a list
  DiskInfo disk;                   // to an open or a join
  Fd memory;
};

// False if the engine has gone.
bool send_hello(int socket, const Hello& hello);

// Call once the socket is readable. Nothing if the engine has gone; a refusal is thrown as an Error.
std::optional<Answer> receive_answer(int socket);

}  // namespace fairdisk::channel
