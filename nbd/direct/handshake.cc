#include "nbd/direct/handshake.h"

#include <fmt/core.h>

#include <cassert>
#include <optional>

#include "nbd/block_sizes.h"
#include "nbd/endless_export.h"

namespace fairdisk::nbd::direct {
namespace {

using wire::decode;
using wire::encode;

// Real clients send fewer than ten.
constexpr unsigned kMaxOptions = 32;

// The longest name, and as much again for the questions that follow it.
constexpr std::size_t kMaxOptionKept = std::size_t{2} * wire::kMaxString;

// Follow the answer to kExportName, unless the client does without.
constexpr std::size_t kPadding = 124;

constexpr std::string_view kNoSuchExport = "this socket has no other export; ask for the default one";
constexpr std::string_view kNoTls = "this socket has no TLS; connect without, or use the disk's TCP port";

// Takes a string that follows its length.
std::optional<std::string_view> take_string(std::string_view& data) {
  if (data.size() < sizeof(wire::U32)) return std::nullopt;
  const std::size_t size = decode<wire::U32>(data);
  data.remove_prefix(sizeof(wire::U32));
  if (size > data.size() || size > wire::kMaxString) return std::nullopt;
  const std::string_view text = data.substr(0, size);
  data.remove_prefix(size);
  return text.find('\0') == std::string_view::npos ? std::optional(text) : std::nullopt;
}

}  // namespace

Handshake::Handshake(std::string disk, std::function<ExportInfo()> offer)
    : disk_(std::move(disk)), offer_(std::move(offer)), output_(encode(wire::Greeting{})) {}

void Handshake::feed(std::string_view bytes) {
  assert(state_ == State::negotiating && bytes.size() <= wanted_);
  input_ += bytes.substr(0, kMaxOptionKept - input_.size());
  wanted_ -= bytes.size();
  while (wanted_ == 0 && state_ == State::negotiating) {
    switch (part_) {
      case Part::flags: read_flags(); break;
      case Part::header: read_header(); break;
      case Part::data: answer_option(); expect(Part::header, sizeof option_);
    }
  }
}

void Handshake::expect(Part part, std::size_t size) {
  part_ = part;
  wanted_ = size;
  input_.clear();
}

void Handshake::read_flags() {
  const std::uint32_t flags = decode<wire::U32>(input_);
  if ((flags & ~std::uint32_t{wire::Greeting{}.flags}) != 0) return fail("it has unknown handshake flags");
  pad_ = (flags & wire::kNoZeroes) == 0;
  expect(Part::header, sizeof option_);
}

void Handshake::read_header() {
  option_ = decode<wire::OptionHeader>(input_);
  if (option_.magic != wire::kOptionMagic) return fail("an option has the wrong magic number");
  if (option_.length > wire::kMaxPayload) return fail("an option is too long");
  if (++options_ > kMaxOptions) return fail(fmt::format("it sent more than {} options", kMaxOptions));
  expect(Part::data, option_.length);
}

void Handshake::answer_option() {
  switch (option_.option) {
    case wire::kExportName: return answer_export_name();
    case wire::kList: return answer_list();
    case wire::kInfo:
    case wire::kGo: return answer_info();
    case wire::kStructuredReply: return answer_structured_reply();
    case wire::kListContexts:
    case wire::kSetContexts: return answer_contexts();
    case wire::kStartTls: return input_.empty() ? reply(wire::kForbidden, kNoTls) : reply(wire::kInvalid);
    case wire::kAbort: state_ = State::ended; return reply(wire::kAck);
    default: return reply(wire::kUnsupported);
  }
}

// This option has no way to say no.
void Handshake::answer_export_name() {
  state_ = open(input_) ? State::agreed : State::ended;
  if (state_ == State::agreed)
    output_ += encode(export_info_.on_the_wire()) + std::string(pad_ ? kPadding : 0, 0);
}

void Handshake::answer_list() {
  if (!input_.empty()) return reply(wire::kInvalid);
  reply(wire::kServer, encode(wire::U32(static_cast<std::uint32_t>(disk_.size()))) + disk_);
  reply(wire::kAck);
}

// The data is a name and a list of questions, each after its count.
void Handshake::answer_info() {
  std::string_view data = input_;
  if (data.size() < option_.length) return reply(wire::kTooBig);
  const std::optional<std::string_view> name = take_string(data);
  if (!name || data.size() < sizeof(wire::U16)) return reply(wire::kInvalid);
  const std::string_view questions = data.substr(sizeof(wire::U16));
  if (questions.size() != decode<wire::U16>(data) * sizeof(wire::U16)) return reply(wire::kInvalid);

  if (!open(*name)) return reply(wire::kUnknownExport, kNoSuchExport);
  inform(*name, questions);
  reply(wire::kAck);
  if (option_.option == wire::kGo) state_ = State::agreed;
}

void Handshake::answer_structured_reply() {
  structured_ |= input_.empty();
  reply(input_.empty() ? wire::kAck : wire::kInvalid);
}

// The data is a name, a count, and that many queries. A list may ask for a namespace, or for all.
void Handshake::answer_contexts() {
  const bool lists = option_.option == wire::kListContexts;
  has_allocation_ &= lists;
  std::string_view data = input_;
  if (data.size() < option_.length) return reply(wire::kTooBig);
  if (!take_string(data) || data.size() < sizeof(wire::U32) || !(lists || structured_))
    return reply(wire::kInvalid);
  std::uint32_t left = decode<wire::U32>(data);
  data.remove_prefix(sizeof(wire::U32));
  bool wanted = lists && left == 0;
  for (; left > 0; --left) {
    const std::optional<std::string_view> query = take_string(data);
    if (!query) return reply(wire::kInvalid);
    wanted |= query == wire::kAllocation || (lists && query == "base:");
  }
  if (!data.empty()) return reply(wire::kInvalid);
  if (wanted) reply(wire::kContext, encode(wire::U32(wire::kAllocationId)).append(wire::kAllocation));
  has_allocation_ |= wanted && !lists;
  reply(wire::kAck);
}

// A question that is asked twice is answered once.
void Handshake::inform(std::string_view name, std::string_view questions) {
  using wire::U16, wire::U32;
  reply(wire::kInformation, encode(U16(wire::kAboutExport), export_info_.on_the_wire()));
  bool told_name = false;
  bool told_sizes = false;
  for (; !questions.empty(); questions.remove_prefix(sizeof(U16))) {
    const auto about = decode<U16>(questions);
    if (about == wire::kAboutName && !std::exchange(told_name, true)) {
      reply(wire::kInformation, encode(about).append(name));
    } else if (about == wire::kAboutBlockSizes && !std::exchange(told_sizes, true)) {
      reply(wire::kInformation, encode(about, U32(kMinimumBlock), U32(kPreferredBlock), U32(kMaximumBlock)));
    }
  }
}

bool Handshake::open(std::string_view name) {
  if (!name.empty() && name != disk_ && name != kEndlessExport) {
    complaint_ = fmt::format("refused a client: {}", kNoSuchExport);
    return false;
  }
  export_info_ = offer_();
  export_info_.structured = structured_;
  export_info_.has_allocation = has_allocation_;
  if (name == kEndlessExport) export_info_.size = kEndlessSize;
  return true;
}

void Handshake::reply(wire::OptionResult result, std::string_view data) {
  const auto length = static_cast<std::uint32_t>(data.size());
  output_ += encode(wire::OptionReply{.option = option_.option, .result = result, .length = length});
  output_ += data;
}

void Handshake::fail(std::string_view why) {
  state_ = State::ended;
  complaint_ = fmt::format("dropped a client: {}", why);
}

}  // namespace fairdisk::nbd::direct
