#include "core/store/label.h"

#include <doctest/doctest.h>

#include <boost/crc.hpp>
#include <cstring>
#include <random>

#include "core/store/layout.h"

namespace fairdisk::store {
namespace {

using State = LabelCopy::State;

// Version 1 as docs/pool-format.md has it. Pools like this exist, so the text must never change.
constexpr std::string_view kBody =
    R"({"granules":64,"zero_map":[[6,1]],"scratch":[7,4],"disks":[)"
    R"({"uuid":"00010203-0405-0607-0809-0a0b0c0d0e0f","name":"db","size":3146240,"extents":[[20,3],[11,1]],)"
    R"("unscrubbed":true,"settings":{"weight":"200"}}],"groups":{"g":{"weight":"5"}},"profile":{"rbps":"1"}})";

// Builds a label by the manual, with none of the code under test.
std::vector<std::byte> sealed(std::string_view body, std::uint8_t version = 1) {
  std::string text = "FAIRDISK" + std::string(56, '\0') + std::string(body);
  const auto put = [&](std::size_t at, std::uint64_t value) {
    for (int i = 0; i < 4; ++i) text[at + i] = static_cast<char>(value >> 8 * i);
  };
  put(12, version);
  put(16, body.size());
  put(24, 7);
  put(32, 0xAB);
  boost::crc_optimal<32, 0x1EDC6F41, 0xFFFFFFFF, 0xFFFFFFFF, true, true> crc;
  crc.process_bytes(&text[12], text.size() - 12);
  put(8, crc.checksum());
  const auto bytes = std::as_bytes(std::span(text));
  return {bytes.begin(), bytes.end()};
}

std::string problem_with(std::string_view from, std::string_view to) {
  std::string body(kBody);
  const LabelCopy copy = decode_label(sealed(body.replace(body.find(from), from.size(), to)));
  CHECK(copy.state == State::kDamaged);
  return copy.problem;
}

TEST_CASE("a version 1 label is read and written as documented") {
  const LabelCopy copy = decode_label(sealed(kBody));
  REQUIRE(copy.state == State::kValid);
  const Label& label = copy.label;
  CHECK(label.generation == 7);
  CHECK(label.uuid.text() == "ab000000-0000-0000-0000-000000000000");
  CHECK(label.find("db")->extents == Extents{{20, 3}, {11, 1}});
  CHECK(label.find("db")->unscrubbed);
  CHECK(label.groups.at("g").at("weight") == "5");
  CHECK(label.capacity() == 51 * kMiB);
  CHECK(label.free_bytes() == 47 * kMiB);
  CHECK(encode_label(label) == sealed(kBody));
}

TEST_CASE("an empty pool's label fits in one sector, so a format cannot be torn") {
  CHECK(encode_label(new_label(~std::uint64_t{0})).size() <= 512);
}

TEST_CASE("settings keep any text") {
  Label label = new_label(kGiB);
  label.profile = {{"", "\"\\\n"}, {std::string("a\0b", 3), "größe"}};
  label.groups = {{"empty", {}}};
  CHECK(decode_label(encode_label(label)).label == label);
}

TEST_CASE("a label that could not be read back is not encoded") {
  Label label = new_label(kGiB);
  label.profile = {{"key", "\xff"}};
  CHECK_THROWS_WITH_AS(encode_label(label), doctest::Contains("UTF-8"), UsageError);
  label.profile = {{"key", std::string(kLabelSlot, 'x')}};
  CHECK_THROWS_WITH_AS(encode_label(label), doctest::Contains("fewer disks"), UsageError);
}

TEST_CASE("any flipped bit or truncation is noticed, and not taken for a newer format") {
  const std::vector<std::byte> whole = sealed(kBody);
  for (std::size_t bit = 0; bit < whole.size() * 8; ++bit) {
    std::vector<std::byte> bytes = whole;
    bytes[bit / 8] ^= std::byte{1} << bit % 8;
    REQUIRE(decode_label(bytes).state == (bit < 64 ? State::kAbsent : State::kDamaged));
  }
  for (std::size_t size = 0; size < whole.size(); ++size) {
    REQUIRE(decode_label(std::span(whole).first(size)).state != State::kValid);
  }
}

TEST_CASE("a newer format is told from damage") {
  CHECK(decode_label(sealed("anything", kFormatVersion + 1)).state == State::kNewer);
  CHECK(decode_label(sealed(kBody, 0)).state == State::kDamaged);
}

TEST_CASE("a good checksum does not excuse bad contents") {
  CHECK(problem_with("[11,1]", "[22,1]") == "extents overlap");
  CHECK(problem_with("[11,1]", "[10,1]") == "extents overlap");
  CHECK(problem_with("[11,1]", "[5,1]") == "an extent is out of range");
  CHECK(problem_with("[20,3]", "[60,3]") == "an extent is out of range");
  CHECK(problem_with("[20,3]", "[20,9223372036854775807]") == "an extent is out of range");
  CHECK(problem_with("[20,3]", "[20,-3]") == "a number is out of range");
  CHECK(problem_with("[20,3]", "[20,2]") == "a disk's extents do not match its size");
  CHECK(problem_with("3146240", "3146241") == "a disk's size is not whole sectors");
  CHECK(problem_with("[[6,1]]", "[]") == "the zero map is too small");
  CHECK(problem_with(":64", ":1") == "the pool's size is out of range");
  CHECK(problem_with("true", "1") == "a field has the wrong type");
  CHECK(problem_with("scratch", "itch") == "\"scratch\" is missing");
}

TEST_CASE("a mutated body is refused, or survives a round trip") {
  constexpr std::string_view kAlphabet = "0123456789[]{},:\"-e.\\";
  std::mt19937_64 random(1);
  for (int round = 0; round < 5000; ++round) {
    std::string body(kBody);
    body.replace(random() % body.size(), random() % 3, random() % 3, kAlphabet[random() % kAlphabet.size()]);
    const LabelCopy copy = decode_label(sealed(body));
    if (copy.state == State::kValid) REQUIRE(decode_label(encode_label(copy.label)).label == copy.label);
  }
}

}  // namespace
}  // namespace fairdisk::store
