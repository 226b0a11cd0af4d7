// A model of a shared radio medium. It decides when each frame is sent, and whether and when each
// receiver gets it. Both the simulation and the emulator for real daemons use it.
#pragma once

#include <algorithm>
#include <map>
#include <optional>
#include <random>
#include <set>

#include "common/base/limits.h"

namespace mendcast::radio {

struct Conditions {
  /// The rate that all hosts share, or 0 for no limit.
  double bits_per_second = 0;
  /// Frames wait in one queue, which holds this much airtime and a few frames more.
  Duration queue = 100ms;
  /// The one-way delay. Each link has a fixed part of up to `delay_spread` more, and each frame a
  /// random part of up to `jitter`.
  Duration delay = 50us;
  Duration delay_spread{};
  Duration jitter{};
  /// The share of frames that each receiver loses, and the mean number of them in a row. With 1,
  /// losses are independent.
  double loss = 0;
  double loss_burst = 1;
  /// Multicast frames are also lost at this rate, and take this many times as long to send.
  double multicast_loss = 0;
  double multicast_slowdown = 1;
};

/// Hosts are identified by number. Not thread-safe.
class Medium {
 public:
  Medium(const Conditions& initial, uint64_t seed) : conditions(initial), random_(seed) {}

  /// Queues a frame, and returns the time at which it has been sent. Returns std::nullopt if the
  /// queue is full, or the host is out of range.
  std::optional<Time> send(int from, size_t bytes, bool is_multicast, Time now);
  /// Returns the time at which `to` gets a frame that was sent at `sent`, unless it is lost.
  std::optional<Time> arrival(int from, int to, bool is_multicast, Time sent);

  /// Makes two hosts unable to hear each other.
  void hide(int one, int other) { hidden_.insert(std::minmax(one, other)); }
  bool hears(int one, int other) const { return !hidden_.contains(std::minmax(one, other)); }

  /// Returns the bytes of all frames that have been sent, including their headers.
  uint64_t carried_bytes() const { return carried_bytes_; }
  /// Returns the bytes of the frames that did not fit in the queue.
  uint64_t dropped_bytes() const { return dropped_bytes_; }

  Conditions conditions;
  std::set<int> out_of_range;

 private:
  struct Link {
    double spread;
    bool is_losing = false;
    Time last_arrival;
  };

  double uniform() { return static_cast<double>(random_() >> 11) / (uint64_t{1} << 53); }

  std::mt19937_64 random_;
  std::set<std::pair<int, int>> hidden_;
  std::map<std::pair<int, int>, Link> links_;
  Time idle_at_;
  uint64_t carried_bytes_ = 0;
  uint64_t dropped_bytes_ = 0;
};

}  // namespace mendcast::radio
