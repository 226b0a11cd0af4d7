#include "tests/radio/medium.h"

#include "common/base/units.h"

namespace mendcast::radio {

std::optional<Time> Medium::send(int from, size_t bytes, bool is_multicast, Time now) {
  if (out_of_range.contains(from)) return std::nullopt;
  idle_at_ = std::max(idle_at_, now);
  if (conditions.bits_per_second > 0) {
    const auto airtime = [&](size_t count) {
      return from_seconds(8 * static_cast<double>(count) / conditions.bits_per_second *
                          (is_multicast ? conditions.multicast_slowdown : 1));
    };
    if (idle_at_ + airtime(bytes) > now + conditions.queue + airtime(4 * KiB)) {
      dropped_bytes_ += bytes;
      return std::nullopt;
    }
    idle_at_ += airtime(bytes);
  }
  carried_bytes_ += bytes;
  return idle_at_;
}

// Bursts follow the Gilbert model: a link loses either every frame or none, and switches at random.
std::optional<Time> Medium::arrival(int from, int to, bool is_multicast, Time sent) {
  if (out_of_range.contains(to) || !hears(from, to)) return std::nullopt;
  if (!links_.contains({from, to})) links_[{from, to}].spread = uniform();
  Link& link = links_[{from, to}];
  const double loss = conditions.loss;
  const double recovery = 1 / conditions.loss_burst;
  link.is_losing = uniform() < (conditions.loss_burst == 1 ? loss
                                : link.is_losing           ? 1 - recovery
                                                           : recovery * loss / (1 - loss));
  if (link.is_losing || (is_multicast && uniform() < conditions.multicast_loss))
    return std::nullopt;
  const Duration delay =
      conditions.delay + from_seconds(to_seconds(conditions.delay_spread) * link.spread +
                                      to_seconds(conditions.jitter) * uniform());
  link.last_arrival = std::max(link.last_arrival, sent + delay);
  return link.last_arrival;
}

}  // namespace mendcast::radio
