#pragma once

// What the daemon and the FUSE front end say to each other, over a SOCK_SEQPACKET socket. The front end
// sends a report as soon as it has a connection, and another after each command.

#include <chrono>
#include <filesystem>
#include <optional>
#include <string_view>
#include <vector>

#include "fuse/file.h"

namespace fairdisk::fuse {

struct Command {
  bool stop = false;
  std::chrono::milliseconds reconnect{};
  std::vector<File> files;  // all of them
};

// None of these blocks, and a peer that has gone is no error to the senders.
void send_command(int socket, const Command& command);
void report_mount(int socket, const std::filesystem::path& directory);
void report_failure(int socket, std::string_view why);

// Call these once the socket is readable. They give nothing if the peer has gone, and throw Error for
// another version's message or a reported failure.
std::optional<Command> receive_command(int socket);
std::optional<std::filesystem::path> receive_report(int socket);

}  // namespace fairdisk::fuse
