#include "core/scenario/iolog.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <map>
#include <span>

#include "core/base/error.h"
#include "core/base/text.h"
#include "core/config/wording.h"

namespace fairdisk::scenario {
namespace {

using config::quote;
using control::Bytes;
using control::Op;
using Words = std::span<const std::string_view>;

constexpr std::size_t kLongestLine = 4096;
constexpr std::size_t kMostFiles = 4096;

// Files start this far apart, so that no stream seems to run from one into the next.
constexpr std::uint64_t kFileSpacing = (std::uint64_t{16} << 30) + (std::uint64_t{1} << 20);

// Later than any scenario ends, and far from overflowing.
constexpr std::uint64_t kLatestMicroseconds = std::uint64_t{1} << 40;

std::uint64_t number_of(std::string_view word) {
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  if (error == std::errc() && end == word.end()) return number;
  throw UsageError(quote(word) + " is not a number; write plain digits");
}

Op op_of(std::string_view action) {
  if (action == "read") return Op::read;
  if (action == "write") return Op::write;
  if (action == "trim") return Op::trim;
  if (action == "sync" || action == "datasync") return Op::flush;
  throw UsageError(
      fmt::format("{} is unknown; {}", quote(action),
                  config::suggest(action, {"read", "write", "trim", "sync", "datasync", "wait"})));
}

bool has_timestamps(std::string_view header) {
  if (header == "fio version 3 iolog") return true;
  if (header == "fio version 2 iolog") return false;
  throw UsageError("this is not a fio iolog of version 2 or 3; record one with fio --write_iolog");
}

class Parser {
 public:
  explicit Parser(bool timestamps) : timestamps_(timestamps) {}

  // [TIMESTAMP] FILE ACTION [OFFSET LENGTH]
  void read(Words words, sim::Trace& trace) {
    if (words.empty()) return;
    if (timestamps_) {
      now_ = std::clamp(number_of(words.front()), now_, kLatestMicroseconds);
      words = words.subspan(1);
    }
    if (words.size() == 2 && (words[1] == "add" || words[1] == "open" || words[1] == "close")) return;
    if (words.size() != 4) {
      throw UsageError(fmt::format("cannot read this line; write {}FILE ACTION OFFSET LENGTH",
                                   timestamps_ ? "TIMESTAMP " : ""));
    }
    if (words[1] == "wait") {
      now_ = std::min(now_ + std::min(number_of(words[2]), kLatestMicroseconds), kLatestMicroseconds);
    } else {
      trace.push_back({std::chrono::microseconds(now_), access_of(words)});
    }
  }

 private:
  sim::Access access_of(Words words) {
    const Op op = op_of(words[1]);
    if (op == Op::flush) return {.op = op};
    const std::uint64_t offset = start_of(words[0]) + number_of(words[2]);
    const std::uint64_t length = number_of(words[3]);
    const std::uint64_t most = op == Op::trim ? UINT32_MAX : kLargestRequest;
    if (length == 0 || length > most) {
      throw UsageError(fmt::format("a length of {} is out of range; use 1 to {}", length, most));
    }
    return {op, Bytes(offset % sim::Workload::kDiskSize.count()), Bytes(length)};
  }

  std::uint64_t start_of(std::string_view file) {
    if (starts_.size() > kMostFiles) throw UsageError(fmt::format("over {} files; record fewer", kMostFiles));
    return starts_.try_emplace(std::string(file), starts_.size() * kFileSpacing).first->second;
  }

  bool timestamps_;
  std::uint64_t now_ = 0;  // in microseconds
  std::map<std::string, std::uint64_t> starts_;
};

}  // namespace

sim::Trace read_iolog(std::istream& log, std::string_view file, std::size_t most) {
  std::array<char, kLongestLine> line{};
  std::size_t number = 1;
  sim::Trace trace;
  try {
    log.getline(line.data(), line.size());
    Parser parser(has_timestamps(config::trim_blanks(line.data())));
    for (++number; log.getline(line.data(), line.size()); ++number) {
      if (number > most) throw UsageError("the scenario's iologs are too long together; cut them short");
      parser.read(config::split_words(line.data()), trace);
    }
    if (!log.eof()) throw UsageError("cannot read this line; it is too long for an iolog");
    if (trace.empty()) throw UsageError("there is no request in it; record it again");
  } catch (const UsageError& error) {
    throw UsageError(fmt::format("{}:{}: {}", printable(file), number, error.what()));
  }
  return trace;
}

}  // namespace fairdisk::scenario
