#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <utility>

#include "nbd/direct/export_info.h"
#include "nbd/direct/wire.h"

namespace fairdisk::nbd::direct {

// The server's side of the handshake for one disk, from bytes to bytes. Nothing here does IO.
//
// Whatever the client sends, this holds a few KiB, and its output in all fits any socket's buffer.
class Handshake {
 public:
  enum class State : std::uint8_t { negotiating, agreed, ended };

  // `offer` is asked each time the client names the disk.
  Handshake(std::string disk, std::function<ExportInfo()> offer);

  State state() const { return state_; }
  const ExportInfo& export_info() const { return export_info_; }  // once agreed

  // While negotiating: the most that feed() takes next. It never reaches past the end of the handshake.
  std::size_t wanted() const { return wanted_; }
  void feed(std::string_view bytes);

  // Each of these two returns what is new since it was last called.
  std::string take_output() { return std::exchange(output_, {}); }
  std::string take_complaint() { return std::exchange(complaint_, {}); }  // for the log; may be empty

 private:
  enum class Part : std::uint8_t { flags, header, data };

  void expect(Part part, std::size_t size);
  void read_flags();
  void read_header();
  void answer_option();
  void answer_export_name();
  void answer_list();
  void answer_info();
  void answer_structured_reply();
  void answer_contexts();
  void inform(std::string_view name, std::string_view questions);
  bool open(std::string_view name);
  void reply(wire::OptionResult result, std::string_view data = {});
  void fail(std::string_view why);

  std::string disk_;
  std::function<ExportInfo()> offer_;
  State state_ = State::negotiating;
  ExportInfo export_info_;

  Part part_ = Part::flags;
  std::size_t wanted_ = sizeof(wire::U32);
  std::string input_;  // of this part; cut short if it is too long to be of use
  wire::OptionHeader option_;
  unsigned options_ = 0;
  bool pad_ = true;
  bool structured_ = false;
  bool has_allocation_ = false;

  std::string output_;
  std::string complaint_;
};

}  // namespace fairdisk::nbd::direct
