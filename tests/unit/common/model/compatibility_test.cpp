#include "common/model/compatibility.h"

#include "common/base/version.h"
#include "common/model/convert.h"
#include "common/model/topology.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

pb::Role role_with(uint32_t protocol) {
  pb::Role role;
  role.set_protocol(protocol);
  return role;
}

// Nodes 0 and 1 multicast to 2 and 3, and node 2 relays to 3.
pb::Probe probe_seen_by(uint32_t node) {
  pb::Probe probe;
  probe.set_full_size(true);
  pb::Topology& topology = *probe.mutable_topology();
  for (const char* address : {"a:1", "b:1", "c:1", "d:1"}) topology.add_addresses(address);
  topology.set_you(node);
  topology.set_multicast("m:1");
  for (const uint32_t sender : {0, 1, 2}) {
    pb::Topology::Stream& stream = *topology.add_streams();
    stream.set_sender(sender);
    if (sender != 2) stream.add_receivers(2);
    stream.add_receivers(3);
  }
  return probe;
}

// Describes the streams by address, so that the numbering of the nodes does not matter.
std::string describe(const pb::Topology& topology) {
  const auto name = [&](uint32_t node) {
    return (node == topology.you() ? "*" : "") + topology.addresses(static_cast<int>(node));
  };
  std::string text = topology.multicast();
  for (const pb::Topology::Stream& stream : topology.streams()) {
    text += "; " + name(stream.sender()) + " to";
    for (const uint32_t receiver : stream.receivers()) text += " " + name(receiver);
  }
  return text;
}

TEST(Compatibility, InfersTheProtocolOfNodesThatAnnounceNone) {
  pb::Join first, second, later;
  second.mutable_replica_state();
  later.mutable_node()->set_protocol(9);
  later.mutable_node()->set_version("4.0.0");
  for (pb::Join* join : {&first, &second, &later}) fill_in_version(*join);
  EXPECT_EQ(first.node().protocol(), protocol::initial);
  EXPECT_EQ(second.node().protocol(), protocol::epochs);
  EXPECT_EQ(second.node().version(), "1.0.0");
  EXPECT_EQ(later.node().protocol(), 9);
  EXPECT_EQ(later.node().version(), "4.0.0");
}

TEST(Compatibility, OnlyOldControllersGetLegacyRequests) {
  pb::ControllerRequest removals, write, status;
  removals.mutable_await_removals();
  write.mutable_await_write()->set_write("id");
  status.mutable_status();
  EXPECT_FALSE(legacy_form(removals, role_with(protocol::current)));
  EXPECT_FALSE(legacy_form(write, role_with(protocol::current)));
  EXPECT_FALSE(legacy_form(status, role_with(0)));
  EXPECT_EQ(legacy_form(removals, role_with(0)).value().remove().names(0),
            std::string("\xff") + "b-");
  EXPECT_EQ(legacy_form(write, role_with(0)).value().commit_puts().writes(0).id(), "id");
}

TEST(Compatibility, ALegacyProbeIsAValidJobWithTheSameStreams) {
  const Code code = must(parse_code(default_code));
  for (uint32_t node = 0; node < 4; ++node) {
    const pb::Probe probe = probe_seen_by(node);
    const pb::Job job = legacy_form(probe, code);
    must(read_plan(job.plan(), job.sources_size(), job.targets_size(), code.rows()));
    const pb::Probe back = as_probe(job).value();
    must(check_topology(back.topology()));
    EXPECT_EQ(describe(back.topology()), describe(probe.topology()));
    EXPECT_TRUE(back.full_size());
  }
}

TEST(Compatibility, AJobWithWritesIsNoProbe) {
  pb::Job job;
  job.add_writes();
  EXPECT_FALSE(as_probe(job));
}

TEST(Topology, RejectsPositionsThatAreNotListed) {
  EXPECT_FALSE(check_topology(probe_seen_by(4).topology()));
  pb::Topology topology = probe_seen_by(0).topology();
  topology.mutable_streams(0)->add_receivers(4);
  EXPECT_FALSE(check_topology(topology));
  topology.mutable_streams(0)->clear_receivers();
  EXPECT_FALSE(check_topology(topology));
}

}  // namespace
}  // namespace mendcast
