// The sender and receivers against a simulated network, on simulated time.
#include <map>
#include <random>

#include "common/base/units.h"
#include "common/multicast/receiver.h"
#include "common/multicast/sender.h"
#include "tests/support/scratch.h"

namespace mendcast::multicast {
namespace {

struct Conditions {
  size_t bytes = 2 * MiB;
  size_t payload_bytes = 1440;
  int receivers = 2;
  double loss = 0;  // of datagrams and of reports, at each receiver on its own
  double duplicates = 0;
  Duration outage{};  // one begins at about every hundredth datagram
  Duration delay = 100us;
  Duration jitter{};
  uint32_t credit = 512;
  Duration link_time = 1us;  // for one datagram
  int queue = 100;
  uint64_t rate = 0;
};

class Simulation {
 public:
  Simulation(const Conditions& conditions, uint64_t seed)
      : conditions_(conditions),
        random_(seed),
        data_(seeded_bytes(conditions.bytes, seed)),
        shape_{conditions.bytes, conditions.payload_bytes},
        sender_(shape_, conditions.receivers),
        ends_(conditions.receivers, End{Receiver(shape_, 8, conditions.credit)}) {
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
    for (const End& end : ends_) EXPECT_TRUE(end.heard == data_);
  }

  double resent_share() const {
    return static_cast<double>(sender_.retransmit_bytes()) / conditions_.bytes;
  }
  double seconds() const { return to_seconds(now_ - Time()); }
  size_t max_in_flight = 0;

 private:
  struct End {
    Receiver receiver;
    std::string heard;
    uint32_t reports = 0;
    Time deaf_until{};
    size_t in_flight = 0;
  };

  bool chance(double share) { return std::uniform_real_distribution()(random_) < share; }
  Duration travel() {
    return conditions_.delay + conditions_.jitter * static_cast<int>(random_() % 100) / 100;
  }

  void send(const Header& header, ByteView payload) {
    if (link_free_ > now_ + conditions_.queue * conditions_.link_time &&
        conditions_.link_time > 1us)
      return;
    link_free_ = std::max(link_free_, now_) + conditions_.link_time;
    for (End& end : ends_) {
      if (chance(0.01)) end.deaf_until = link_free_ + conditions_.outage;
      if (link_free_ < end.deaf_until || chance(conditions_.loss)) continue;
      for (int copies = chance(conditions_.duplicates) ? 2 : 1; copies > 0; --copies) {
        max_in_flight = std::max(max_in_flight, ++end.in_flight);
        events_.emplace(link_free_ + travel(),
                        [&end, header, bytes = Bytes(payload.begin(), payload.end())] {
                          --end.in_flight;
                          end.receiver.on_datagram(header, bytes);
                        });
      }
    }
  }

  void drain(int number) {
    End& end = ends_[number];
    Bytes fresh(end.receiver.available() - end.heard.size());
    if (!fresh.empty()) end.heard += text_of(end.receiver.view(end.heard.size(), fresh));
    end.receiver.release(end.heard.size());
    const std::optional<Report> report = end.receiver.take_report();
    if (!report || chance(conditions_.loss)) return;
    events_.emplace(now_ + travel(),
                    [this, number, counter = ++end.reports, bytes = report->encode()] {
                      sender_.on_report(number, counter, *Report::decode(bytes), now_);
                    });
  }

  const Conditions conditions_;
  std::mt19937_64 random_;
  const std::string data_;
  const StreamShape shape_;
  Sender sender_;
  std::vector<End> ends_;
  Time now_;
  Time link_free_;
  std::multimap<Time, std::function<void()>> events_;
};

TEST(Multicast, ACleanNetworkCarriesEachByteOnce) {
  for (const size_t bytes : {0, 1, 1440, 1441, 64 * 1440, 64 * 1440 + 1, 3000000}) {
    EXPECT_FALSE(Simulation({.bytes = bytes}, 1).resent_share() > 0) << bytes;
  }
}

TEST(Multicast, OneParityServesEveryReceiver) {
  // Sending copies to six receivers that each lose 5% would cost 26% and more.
  EXPECT_LT(Simulation({.receivers = 6, .loss = 0.05}, 1).resent_share(), 0.12);
}

TEST(Multicast, EveryByteArrivesWhateverTheNetworkDoes) {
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

TEST(Multicast, CreditBoundsWhatIsInFlight) {
  EXPECT_LE(Simulation({.delay = 1ms, .credit = 15}, 1).max_in_flight, 15);
}

TEST(Multicast, ASlowLinkIsFilledAndNotOverrun) {
  const Simulation run({.bytes = 8 * MiB, .link_time = 120us}, 1);
  EXPECT_LT(run.resent_share(), 0.1);
  EXPECT_LT(run.seconds(), 1.1 * 8 * MiB / 1440 * 120e-6);
}

TEST(Multicast, JumboDatagramsDoNotOverrunAQueueThatHoldsFewOfThem) {
  EXPECT_LT(Simulation({.bytes = 8 * MiB, .payload_bytes = 8940, .link_time = 2ms, .queue = 10}, 1)
                .resent_share(),
            0.1);
}

TEST(Multicast, RandomLossDoesNotMakeTheSenderCrawl) {
  EXPECT_LT(Simulation({.bytes = 8 * MiB, .loss = 0.1, .delay = 25ms}, 1).seconds(),
            5 * Simulation({.bytes = 8 * MiB, .delay = 25ms}, 1).seconds());
}

TEST(Multicast, TheRateCountsHeadersToo) {
  EXPECT_NEAR(Simulation({.rate = MiB}, 1).seconds(), 2.0 * 1514 / 1440, 0.02);
}

}  // namespace
}  // namespace mendcast::multicast
