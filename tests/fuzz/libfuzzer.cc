// Joins a target to libFuzzer. With --seeds=DIRECTORY, the target's seeds are written there first.
#include <cstdint>
#include <filesystem>
#include <fstream>

#include "tests/fuzz/target.h"

// The parsers refuse by throwing, and with this check each throw costs ASan a sweep of its fake stack.
extern "C" [[gnu::visibility("default")]] const char* __asan_default_options() {
  return "detect_stack_use_after_return=0";
}

extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
  constexpr std::string_view kOption = "--seeds=";
  for (const std::string_view argument : std::span(*arguments, *count)) {
    if (!argument.starts_with(kOption)) continue;
    const std::filesystem::path directory = argument.substr(kOption.size());
    int number = 0;
    for (const std::string& seed : fairdisk::fuzz::seeds()) {
      std::ofstream(directory / ("seed-" + std::to_string(++number)), std::ios::binary) << seed;
    }
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  fairdisk::fuzz::check({reinterpret_cast<const char*>(data), size});
  return 0;
}
