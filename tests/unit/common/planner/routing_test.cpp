#include "common/planner/routing.h"

#include <cmath>
#include <set>

#include "common/planner/planner.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

// In the mesh, nodes 0 and 1 are the newcomers, and nodes 2 to 5 hold the slots of the same number.
class Routing : public testing::Test {
 protected:
  static constexpr int mesh_nodes = 6;

  Mesh::Costs everywhere(double cost) const { return {mesh_nodes, std::vector(mesh_nodes, cost)}; }

  // Checks that `route` uses only links that exist, and gives the newcomers the planned rows.
  void expect_equivalent(const Mesh::Route& route, const Mesh::Costs& links) const {
    const auto node_of = [&](int target) { return target < 2 ? target : route.relays[target - 2]; };
    for (const Transfer& transfer : route.plan.transfers) {
      const int from =
          transfer.inputs.empty() ? repair.helpers[transfer.sender] : node_of(transfer.sender);
      for (const int to : transfer.receivers) EXPECT_FALSE(std::isinf(links[from][node_of(to)]));
      for (const int input : transfer.inputs)
        EXPECT_THAT(route.plan.transfers[input].receivers, testing::Contains(transfer.sender));
    }
    std::vector<Matrix> sources;
    sources.reserve(repair.helpers.size());
    for (const int slot : repair.helpers) sources.push_back(generator[slot]);
    const std::vector<Matrix> carried = carried_rows(route.plan, sources);
    for (const int target : {0, 1}) {
      for (const int input : route.plan.stores[target].inputs)
        EXPECT_THAT(route.plan.transfers[input].receivers, testing::Contains(target));
      EXPECT_EQ(stored_rows(route.plan.stores[target], carried).bytes(),
                repair.new_rows[target].bytes());
    }
  }

  const Code code = must(parse_code("n=6,k=3,d=4,r=2"));
  Random random{1};
  const Generator generator = must(draw_generator(code, random));
  const Repair repair =
      must(plan_repair(code, Strategy::broadcast, generator, {0, 1}, {2, 3, 4, 5}, random));
};

TEST_F(Routing, MulticastIsUsedOnlyWhileItIsCheaperThanUnicastToEach) {
  for (const auto& [multicast_cost, copies] : {std::pair{1.0, 1}, {1.9, 1}, {2.1, 2}}) {
    const Mesh mesh(everywhere(1), everywhere(multicast_cost), mesh_nodes);
    const Mesh::Route route = mesh.route(repair.plan, repair.helpers).value();
    EXPECT_EQ(route.plan.rows_sent(), copies * repair.plan.rows_sent());
    expect_equivalent(route, everywhere(1));
  }
}

TEST_F(Routing, PlanIsRoutedWheneverEveryHelperHasAPathToEveryNewcomer) {
  int routed = 0, relayed = 0;
  for (int trial = 0; trial < 300; ++trial) {
    Mesh::Costs links = everywhere(1);
    for (std::vector<double>& from : links) {
      for (double& cost : from) cost = random() % 2 == 0 ? 1 : INFINITY;
    }
    bool is_connected = true;
    for (const int helper : repair.helpers) {
      std::set<int> reached = {helper};
      for (int hop = 0; hop < mesh_nodes * mesh_nodes * mesh_nodes; ++hop) {
        const int from = hop % mesh_nodes, to = hop / mesh_nodes % mesh_nodes;
        if (reached.contains(from) && !std::isinf(links[from][to])) reached.insert(to);
      }
      is_connected = is_connected && reached.contains(0) && reached.contains(1);
    }
    const std::optional<Mesh::Route> route =
        Mesh(links, links, mesh_nodes).route(repair.plan, repair.helpers);
    ASSERT_EQ(route.has_value(), is_connected) << trial;
    if (!route) continue;
    expect_equivalent(*route, links);
    ++routed;
    relayed += route->relays.empty() ? 0 : 1;
  }
  EXPECT_GT(routed, 100);
  EXPECT_GT(relayed, 50);
}

TEST_F(Routing, NodeThatMayNotRelayIsNotUsed) {
  Mesh::Costs links = everywhere(1);
  links[5][0] = links[5][1] = INFINITY;
  EXPECT_FALSE(Mesh(links, links, 2).route(repair.plan, repair.helpers));
  EXPECT_THAT(Mesh(links, links, 3).route(repair.plan, repair.helpers).value().relays,
              testing::ElementsAre(2));
}

}  // namespace
}  // namespace mendcast
