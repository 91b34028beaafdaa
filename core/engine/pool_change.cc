#include "core/engine/pool_change.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/error.h"

namespace fairdisk::engine {
namespace {

// The disks have to finish the requests that they have begun, and none of those waits for long beyond
// kMaxWait.
constexpr control::Duration kLongestHold = control::kMaxWait + std::chrono::seconds(10);
constexpr control::Duration kFirstHoldPause = std::chrono::microseconds(100);
constexpr control::Duration kLongestHoldPause = std::chrono::milliseconds(10);

std::optional<std::size_t> first_loop_that(IssueLoops& loops, const std::function<bool(IssueLoop&)>& holds) {
  for (std::size_t index = 0; index < loops.count(); ++index) {
    bool found = false;
    loops.call(index, [&](IssueLoop& loop) { found = holds(loop); });
    if (found) return index;
  }
  return std::nullopt;
}

void open_map(store::Pool& pool, IssueLoops& loops, const Uuid& uuid, store::Pool::MapAge age) {
  WithUnscrubbed<store::OpenMap> opened{pool.open_map(uuid, age), pool.unscrubbed(uuid)};
  const Uuid first = opened.state.state.members.front().uuid;
  const std::optional<std::size_t> serving =
      first_loop_that(loops, [&](IssueLoop& loop) { return loop.serves(first); });
  loops.call(serving ? *serving : loop_for(loops, {}),
             [&](IssueLoop& loop) { loop.open_map(std::move(opened)); });
}

store::Hold hold_scope(store::Pool& pool, IssueLoops& loops, const store::ChangeScope& scope) {
  store::Hold hold{.failed_flushes = pool.losses().failed_flushes()};
  control::Duration waited{};
  for (control::Duration pause = kFirstHoldPause;; pause = std::min(pause + pause / 4, kLongestHoldPause)) {
    bool held = true;
    loops.call_each([&](IssueLoop& loop) { held &= loop.try_to_hold(scope, hold.usages); });
    if (held) return hold;
    if ((waited += pause) > kLongestHold) {
      throw Error(fmt::format("{} has not finished the requests under way; try again when it answers",
                              pool.device().path.native()));
    }
    loops.sleep(pause);
  }
}

// A map that was to go may have been closed, or be closing. Either way it is opened anew.
void reopen(store::Pool& pool, IssueLoops& loops, const store::ChangeScope& scope) {
  if (scope.closed.empty()) return;
  hold_scope(pool, loops, {.held = scope.closed, .closed = scope.closed});
  for (const Uuid& uuid : scope.closed) {
    if (pool.shared_label()->find_map(uuid) != nullptr)
      open_map(pool, loops, uuid, store::Pool::MapAge::used);
  }
}

void follow(store::Pool& pool, IssueLoops& loops, const store::ChangeScope& scope,
            const store::Label& before) {
  std::set<Uuid> known;
  for (const store::MapRecord& map : before.maps) known.insert(map.uuid);
  const std::shared_ptr<const store::Label> after = pool.shared_label();
  for (const store::MapRecord& map : after->maps) {
    if (!known.contains(map.uuid)) {
      open_map(pool, loops, map.uuid, store::Pool::MapAge::fresh);
    } else if (scope.held.contains(map.uuid)) {
      const WithUnscrubbed<store::MapState> changed{pool.map_state(map.uuid), pool.unscrubbed(map.uuid)};
      loops.call_each([&](IssueLoop& loop) { loop.maps().adopt(changed); });
    }
  }
}

}  // namespace

void open_maps(store::Pool& pool, IssueLoops& loops) {
  const std::shared_ptr<const store::Label> label = pool.shared_label();
  for (const store::MapRecord& map : label->maps) open_map(pool, loops, map.uuid, store::Pool::MapAge::used);
}

std::size_t loop_for(IssueLoops& loops, const std::optional<Uuid>& map) {
  if (loops.count() == 1) return 0;
  if (map)
    return first_loop_that(loops, [&](IssueLoop& loop) { return loop.maps().find(*map) != nullptr; })
        .value_or(0);
  std::vector<std::size_t> loads;
  loops.call_each([&](IssueLoop& loop) { loads.push_back(loop.load()); });
  return static_cast<std::size_t>(std::ranges::min_element(loads) - loads.begin());
}

void change_pool(store::Pool& pool, IssueLoops& loops, const store::Change& change) {
  const std::shared_ptr<const store::Label> before = pool.shared_label();
  const store::ChangeScope scope = store::scope_of(*before, change);
  const bool holds = !scope.held.empty() || !scope.paused.empty();
  try {
    pool.apply(change, holds ? hold_scope(pool, loops, scope) : store::Hold());
  } catch (const Error&) {
    if (holds) loops.call_each(&IssueLoop::release);
    reopen(pool, loops, scope);
    throw;
  }
  follow(pool, loops, scope, *before);
  if (holds) loops.call_each(&IssueLoop::release);
}

}  // namespace fairdisk::engine
