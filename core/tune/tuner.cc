#include "core/tune/tuner.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/control/cost_model.h"
#include "core/tune/contest.h"

namespace fairdisk::tune {
namespace {

using control::Duration;

// The light load pauses for this many of its own reads, and so takes about a tenth of the device.
constexpr double kPauseInReads = 8;
constexpr Duration kShortestPause = std::chrono::microseconds(200);  // timers are no finer

// A step lasts for this many pauses if it can, which leaves some twenty reads above the percentile.
constexpr int kPausesPerStep = 500;
constexpr Duration kShortestStep = std::chrono::seconds(3);

// With steps of this length, a sweep and a profile before it end within five minutes.
constexpr Duration kLongestStep = std::chrono::seconds(12);

// `rate` is that of the full device, so that a model of the wrong speed does not change the load.
Duration pause_for(const control::Tuning& tuning, double rate) {
  return std::max(control::to_duration(tuning.model->cost({}) * (kPauseInReads / rate)), kShortestPause);
}

control::Qos with_measured_targets(control::Qos qos, const control::Qos& from) {
  qos.read.measured = from.read.measured;
  qos.write.measured = from.write.measured;
  return qos;
}

Step take_step(profile::Target& target, const store::Extents& space, Contest contest, double vrate) {
  contest.tuning.qos.min_vrate = contest.tuning.qos.max_vrate = vrate;
  const Outcome contended = run_contest(target, space, contest);
  contest.with_hog = false;
  contest.length /= 2;  // latency varies less without the hog
  return {.vrate = vrate, .alone = run_contest(target, space, contest), .contended = contended};
}

}  // namespace

Findings sweep(profile::Target& target, const store::Extents& space, control::Tuning tuning,
               std::optional<Duration> step, const Progress& progress) {
  tuning.qos = with_measured_targets({}, tuning.qos);
  Contest contest{.tuning = tuning, .length = step.value_or(kShortestStep), .pause = pause_for(tuning, 1)};
  progress("finding the vrate that fills the device");
  double full = run_contest(target, space, contest).rate;
  while (full == 0 &&
         contest.length < kLongestStep) {  // a pause of the device or the host can cover a short step
    contest.length *= 2;
    full = run_contest(target, space, contest).rate;
  }
  if (full == 0) throw Error("the device finished no request in a whole step; try longer steps");

  contest.pause = pause_for(tuning, full);
  contest.length =
      step.value_or(std::clamp<Duration>(contest.pause * kPausesPerStep, kShortestStep, kLongestStep));
  Findings findings;
  const std::vector<double> vrates = vrates_around(full);
  for (const double vrate : vrates) {
    progress(fmt::format("step {}/{}: vrate {:.0f}%", findings.steps.size() + 1, vrates.size(), 100 * vrate));
    findings.steps.push_back(take_step(target, space, contest, vrate));
  }

  // A choice's own targets also set the size of pieces, so it does not behave quite as its step did.
  findings.choices = choose(findings.steps);
  for (const Choice& choice : findings.choices) {
    progress(fmt::format("trying the choice \"{}\"", choice.name));
    contest.tuning.qos = with_measured_targets(choice.qos, tuning.qos);
    findings.proofs.push_back(run_contest(target, space, contest));
  }
  return findings;
}

}  // namespace fairdisk::tune
