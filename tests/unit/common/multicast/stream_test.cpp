// Tests of the multicast sender and receivers on a simulated network, with simulated time.
#include <map>
#include <random>

#include "common/base/units.h"
#include "common/multicast/receiver.h"
#include "common/multicast/sender.h"
#include "tests/support/scratch.h"

namespace mendcast::multicast {
namespace {

// The transfer to simulate, and the behaviour of the network.
struct Conditions {
  size_t bytes = 2 * MiB;
  size_t payload_bytes = 1440;
  int receivers = 2;
  // The probability that a datagram or a report is lost, independently for each receiver.
  double loss = 0;
  double duplicates = 0;
  // The length of a receiver's outages. Each datagram starts one with a probability of 1%.
  Duration outage{};
  Duration delay = 100us;
  Duration jitter{};
  uint32_t credit = 512;
  Duration link_time = 1us;  // time to transmit one datagram
  int queue = 100;           // datagrams that a slow link can queue
  uint64_t rate = 0;         // bytes per second, or 0 for no limit
};

// Runs one transfer to completion in its constructor, and checks that every receiver got all the
// data.
class Simulation {
 public:
  Simulation(const Conditions& conditions, uint64_t seed)
      : conditions_(conditions),
        random_(seed),
        data_(seeded_bytes(conditions.bytes, seed)),
        shape_{conditions.bytes, conditions.payload_bytes},
        sender_(shape_, conditions.receivers),
        peers_(conditions.receivers, Peer{Receiver(shape_, 8, conditions.credit)}) {
    sender_.set_rate(conditions.rate);
    for (size_t written = 0; !sender_.finished() && now_ < Time(1000s);) {
      while (sender_.wants_data()) {
        const ByteView part = bytes_of(data_).subspan(
            written, std::min<size_t>(1 + random_() % 50000, data_.size() - written));
        sender_.write(part);
        written += part.size();
      }
      for (int i = 0; i < conditions.receivers; ++i) drain(i);
      const Time wake = sender_.transmit(
          now_, [&](const Header& header, ByteView payload) { send(header, payload); });
      if (sender_.wants_data()) continue;
      now_ = std::min(wake, events_.empty() ? wake : events_.begin()->first);
      while (!events_.empty() && events_.begin()->first <= now_)
        events_.extract(events_.begin()).mapped()();
    }
    EXPECT_TRUE(sender_.finished());
    EXPECT_EQ(sender_.payload_bytes(), conditions.bytes);
    for (const Peer& peer : peers_) EXPECT_TRUE(peer.received == data_);
  }

  double retransmitted_fraction() const {
    return static_cast<double>(sender_.retransmit_bytes()) / conditions_.bytes;
  }
  double seconds() const { return to_seconds(now_ - Time()); }
  size_t max_in_flight = 0;

 private:
  struct Peer {
    Receiver receiver;
    std::string received;
    uint32_t reports = 0;
    Time outage_until{};
    size_t in_flight = 0;
  };

  bool chance(double share) { return std::uniform_real_distribution()(random_) < share; }
  Duration travel_time() {
    return conditions_.delay + conditions_.jitter * static_cast<int>(random_() % 100) / 100;
  }

  void send(const Header& header, ByteView payload) {
    if (link_free_ > now_ + conditions_.queue * conditions_.link_time &&
        conditions_.link_time > 1us)
      return;
    link_free_ = std::max(link_free_, now_) + conditions_.link_time;
    for (Peer& peer : peers_) {
      if (chance(0.01)) peer.outage_until = link_free_ + conditions_.outage;
      if (link_free_ < peer.outage_until || chance(conditions_.loss)) continue;
      for (int copies = chance(conditions_.duplicates) ? 2 : 1; copies > 0; --copies) {
        max_in_flight = std::max(max_in_flight, ++peer.in_flight);
        events_.emplace(link_free_ + travel_time(),
                        [&peer, header, bytes = Bytes(payload.begin(), payload.end())] {
                          --peer.in_flight;
                          peer.receiver.on_datagram(header, bytes);
                        });
      }
    }
  }

  void drain(int number) {
    Peer& peer = peers_[number];
    Bytes fresh(peer.receiver.available() - peer.received.size());
    if (!fresh.empty()) peer.received += text_of(peer.receiver.view(peer.received.size(), fresh));
    peer.receiver.release(peer.received.size());
    const std::optional<Report> report = peer.receiver.take_report();
    if (!report || chance(conditions_.loss)) return;
    events_.emplace(now_ + travel_time(),
                    [this, number, counter = ++peer.reports, bytes = report->encode()] {
                      sender_.on_report(number, counter, *Report::decode(bytes), now_);
                    });
  }

  const Conditions conditions_;
  std::mt19937_64 random_;
  const std::string data_;
  const StreamShape shape_;
  Sender sender_;
  std::vector<Peer> peers_;
  Time now_;
  Time link_free_;
  std::multimap<Time, std::function<void()>> events_;
};

TEST(Multicast, LosslessNetworkCarriesEachByteOnce) {
  for (const size_t bytes : {0, 1, 1440, 1441, 64 * 1440, 64 * 1440 + 1, 3000000}) {
    EXPECT_FALSE(Simulation({.bytes = bytes}, 1).retransmitted_fraction() > 0) << bytes;
  }
}

TEST(Multicast, OneParityDatagramServesEveryReceiver) {
  // Retransmitting copies to six receivers that each lose 5% would cost at least 26%.
  EXPECT_LT(Simulation({.receivers = 6, .loss = 0.05}, 1).retransmitted_fraction(), 0.12);
}

TEST(Multicast, EveryByteArrivesUnderRandomNetworkFaults) {
  for (uint64_t seed = 0; seed < 150; ++seed) {
    std::mt19937_64 random(seed);
    SCOPED_TRACE(seed);
    const Simulation run({.bytes = 1 + random() % 500000,
                          .receivers = static_cast<int>(1 + random() % 4),
                          .loss = random() % 50 / 100.0,
                          .duplicates = random() % 20 / 100.0,
                          .outage = random() % 2 * (random() % 100) * 1ms,
                          .delay = random() % 50000 * 1us,
                          .jitter = random() % 2 * (random() % 5000) * 1us,
                          .credit = static_cast<uint32_t>(2 + random() % 200)},
                         seed);
    EXPECT_GT(run.seconds(), 0);
  }
}

TEST(Multicast, CreditLimitsTheDatagramsInFlight) {
  EXPECT_LE(Simulation({.delay = 1ms, .credit = 15}, 1).max_in_flight, 15);
}

TEST(Multicast, SlowLinkIsSaturatedButNotOverrun) {
  const Simulation run({.bytes = 8 * MiB, .link_time = 120us}, 1);
  EXPECT_LT(run.retransmitted_fraction(), 0.1);
  EXPECT_LT(run.seconds(), 1.15 * 8 * MiB / 1440 * 120e-6);
}

TEST(Multicast, JumboDatagramsDoNotOverrunAShortQueue) {
  EXPECT_LT(Simulation({.bytes = 8 * MiB, .payload_bytes = 8940, .link_time = 2ms, .queue = 10}, 1)
                .retransmitted_fraction(),
            0.1);
}

// The queue delays nothing measurably, and drops the end of every burst.
TEST(Multicast, TinyQueueDoesNotCollapseThroughput) {
  for (const Duration link_time : {12us, 120us}) {
    const Simulation run({.bytes = 8 * MiB, .link_time = link_time, .queue = 10}, 1);
    EXPECT_LT(run.retransmitted_fraction(), 0.7);
    EXPECT_LT(run.seconds(), 2.0 * 8 * MiB / 1440 * to_seconds(link_time));
  }
}

TEST(Multicast, RandomLossDoesNotCollapseThroughput) {
  EXPECT_LT(Simulation({.bytes = 8 * MiB, .loss = 0.1, .delay = 25ms}, 1).seconds(),
            5 * Simulation({.bytes = 8 * MiB, .delay = 25ms}, 1).seconds());
}

// Loss this heavy looks like an overrun at first, but it does not fall when the rate does.
TEST(Multicast, HeavyRandomLossIsNotMistakenForCongestion) {
  for (uint64_t seed = 0; seed < 10; ++seed)
    EXPECT_LT(Simulation({.loss = 0.5, .delay = 5ms}, seed).seconds(), 25) << seed;
}

TEST(Multicast, RateLimitIncludesHeaders) {
  EXPECT_NEAR(Simulation({.rate = MiB}, 1).seconds(), 2.0 * 1514 / 1440, 0.02);
}

}  // namespace
}  // namespace mendcast::multicast
