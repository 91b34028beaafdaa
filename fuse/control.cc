#include "fuse/control.h"

#include <fmt/core.h>
#include <sys/mman.h>

#include <array>
#include <climits>
#include <cstddef>
#include <span>

#include "core/base/error.h"
#include "core/base/unix_socket.h"

namespace fairdisk::fuse {
namespace {

// A front end outlives an upgrade of the engine, so every version's messages start with this number.
constexpr std::uint32_t kVersion = 1;

// The files can be more than a packet holds, so they come as a memfd of Records.
struct CommandPacket {
  std::uint32_t version = kVersion;
  std::uint32_t stop = 0;
  std::int64_t reconnect_ms = 0;
  std::uint64_t files = 0;
};

struct Record {
  std::array<char, NAME_MAX + 1> name{};
  Uuid uuid;
  std::uint64_t size = 0;
  Permissions permissions;
  std::uint32_t reserved = 0;  // in place of padding
};

struct ReportPacket {
  std::uint32_t version = kVersion;
  std::uint32_t failed = 0;
  std::array<char, PATH_MAX> text{};  // the directory, or what went wrong
};

template <typename Body>
std::optional<Packet> receive(int socket, Body& body) {
  std::optional<Packet> packet = receive_packet(socket, std::as_writable_bytes(std::span(&body, 1)));
  if (!packet || packet->size == 0) return std::nullopt;
  if (packet->size != sizeof(body) || body.version != kVersion) {
    throw Error(
        "the FUSE front end is of another version of fairdisk; close its files under the version that "
        "started it, and it will go with that engine");
  }
  return packet;
}

void report(int socket, bool failed, std::string_view text) {
  ReportPacket packet{.failed = failed ? 1U : 0U};
  text.copy(packet.text.data(), packet.text.size() - 1);
  send_packet(socket, std::as_bytes(std::span(&packet, 1)));
}

Record to_record(const File& file) {
  Record record{{}, file.uuid, file.size, file.permissions};
  file.name.copy(record.name.data(), NAME_MAX);
  return record;
}

File to_file(Record record) {
  record.name.back() = '\0';
  return {record.name.data(), record.uuid, record.size, record.permissions};
}

}  // namespace

void send_command(int socket, const Command& command) {
  std::vector<Record> records;
  records.reserve(command.files.size());
  for (const File& file : command.files) records.push_back(to_record(file));
  const auto bytes = std::as_bytes(std::span(records));
  const Fd table(::memfd_create("fairdisk-files", MFD_CLOEXEC));
  if (!table || ::write(table.get(), bytes.data(), bytes.size()) != std::ssize(bytes)) {
    throw SystemError("cannot list the files for the FUSE front end");
  }
  const CommandPacket packet{
      .stop = command.stop ? 1U : 0U, .reconnect_ms = command.reconnect.count(), .files = records.size()};
  send_packet(socket, std::as_bytes(std::span(&packet, 1)), table.get());
}

std::optional<Command> receive_command(int socket) {
  CommandPacket body;
  const std::optional<Packet> packet = receive(socket, body);
  if (!packet) return std::nullopt;

  std::vector<Record> records(body.files);
  const auto bytes = std::as_writable_bytes(std::span(records));
  if (::pread(packet->passed.get(), bytes.data(), bytes.size(), 0) != std::ssize(bytes)) {
    throw Error("the FUSE front end cannot receive the list of files; raise the limit on open files");
  }
  Command command{.stop = body.stop != 0, .reconnect = std::chrono::milliseconds(body.reconnect_ms)};
  for (const Record& record : records) command.files.push_back(to_file(record));
  return command;
}

void report_mount(int socket, const std::filesystem::path& directory) {
  report(socket, false, directory.native());
}

void report_failure(int socket, std::string_view why) { report(socket, true, why); }

std::optional<std::filesystem::path> receive_report(int socket) {
  ReportPacket body;
  if (!receive(socket, body)) return std::nullopt;
  body.text.back() = '\0';
  if (body.failed != 0) throw Error(body.text.data());
  return body.text.data();
}

}  // namespace fairdisk::fuse
