// Runs a target without libFuzzer: on its seeds and on the same mutations of them every time, or on the files
// that are named, such as libFuzzer's findings.
#include <fstream>
#include <iostream>
#include <random>
#include <sstream>

#include "tests/fuzz/target.h"

namespace fairdisk::fuzz {
namespace {

constexpr int kMutants = 3000;  // well under a second for each target
constexpr std::size_t kLongestSplice = 12;

void mutate(std::string& bytes, const std::string& donor, std::mt19937_64& random) {
  const std::size_t at = random() % (bytes.size() + 1);
  const std::size_t length = random() % kLongestSplice;
  switch (random() % 4) {
    case 0: bytes.replace(at, 1, 1, static_cast<char>(random())); break;
    case 1: bytes.replace(at, 1, 1, static_cast<char>('0' + random() % 10)); break;
    case 2: bytes.erase(at, length); break;
    default: bytes.insert(at, donor, random() % (donor.size() + 1), length);
  }
}

void check_mutants() {
  const std::vector<std::string> all = seeds();
  for (const std::string& seed : all) check(seed);
  std::mt19937_64 random(1);
  for (int round = 0; round < kMutants; ++round) {
    std::string bytes = all[random() % all.size()];
    for (auto left = 1 + random() % 3; left > 0; --left) mutate(bytes, all[random() % all.size()], random);
    check(bytes);
  }
}

void check_file(const char* path) {
  const std::ifstream file(path, std::ios::binary);
  if (!file) throw SystemError(std::string("cannot read ") + path);
  std::ostringstream bytes;
  bytes << file.rdbuf();
  check(bytes.str());
}

}  // namespace
}  // namespace fairdisk::fuzz

int main(int count, char** arguments) try {
  if (count == 1) fairdisk::fuzz::check_mutants();
  for (const char* path : std::span(arguments, count).subspan(1)) fairdisk::fuzz::check_file(path);
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
