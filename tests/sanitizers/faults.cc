// faults KIND: commits a fault on purpose, to show that a sanitizer reports it.
#include <limits>
#include <string_view>
#include <thread>
#include <vector>

int main(int count, char** arguments) {
  const std::string_view kind = count > 1 ? arguments[1] : "";
  if (kind == "overrun") {
    const std::vector<int> numbers(count);
    return *(numbers.data() + count);
  }
  if (kind == "overflow") return std::numeric_limits<int>::max() - 1 + count;
  if (kind == "race") {
    volatile int shared = 0;
    const std::jthread one([&] { shared = 1; });
    const std::jthread other([&] { shared = 2; });
  }
  return 0;
}
