// The baseline for comparison: Ceph with Reed-Solomon 4+7 on eleven OSDs, on loopback. It is
// configured in its favour, with no authentication, encryption, scrubbing or recovery throttling.
#include <algorithm>

#include "bench/trials.h"
#include "common/base/file.h"
#include "common/base/text.h"

namespace mendcast::bench {
namespace {

constexpr int osds = 11;
const std::string placement_groups = "32";
const std::string cluster_uuid = "6d656e64-6361-4374-8000-000000000000";

constexpr std::string_view ceph_settings = R"([global]
fsid = {1}
mon_host = v2:127.0.0.1:3300
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
auth_client_required = none
auth_cluster_required = none
auth_service_required = none
run_dir = {0}
crash_dir = {0}
admin_socket = {0}/$name.$pid.socket
keyring = {0}/keyring
log_file = {0}/$name.log
mon_cluster_log_file = {0}/cluster.log
mon_data = {0}/$name
mgr_data = {0}/$name
osd_data = {0}/$name
mgr_module_path = {0}/mgr.only
mgr_stats_period = 1
mgr_tick_period = 1
paxos_propose_interval = 0.1
bluestore_block_size = 4G
bluestore_cache_autotune = false
bluestore_cache_size = 64M
osd_crush_chooseleaf_type = 0
osd_crush_initial_weight = 1
osd_pool_default_pg_autoscale_mode = off
osd_max_scrubs = 0
osd_max_backfills = 32
osd_recovery_max_active = 16
osd_recovery_sleep_hdd = 0
)";

class Ceph {
 public:
  Ceph() {
    spit(files_ / "ceph.conf", fmt::format(ceph_settings, files_.path(), cluster_uuid));
    must(make_directories(files_ / "mgr.only"));
    call("monmaptool --create --fsid " + cluster_uuid + " --addv only [v2:127.0.0.1:3300] " +
         files_ / "monmap");
    call("ceph-mon --id only --mkfs --monmap " + files_ / "monmap");
    start("mon", "only");
    start("mgr", "only");
    for (int osd = 0; osd < osds; ++osd) add_osd(osd);
    call(
        "ceph osd erasure-code-profile set rs plugin=isa technique=cauchy k=4 m=7 "
        "crush-failure-domain=osd");
    call(fmt::format("ceph osd pool create bench {0} {0} erasure rs", placement_groups));
    call("ceph osd pool set bench min_size 4");
    await_clean();
  }

  std::string call(const std::string& line) const {
    return output_of(configured(split(line, ' ')));
  }

  // Replaces OSDs `first` and `first + 1` with empty ones, and holds back their recovery until
  // `time_recovery` is called.
  void replace_two(int first) {
    call("ceph osd set norecover");
    for (const int osd : {first, first + 1}) daemons_.erase(fmt::format("osd.{}", osd));
    call(fmt::format("ceph osd down {} {}", first, first + 1));
    for (const int osd : {first, first + 1}) {
      call(fmt::format("ceph osd destroy {} --yes-i-really-mean-it", osd));
      output_of({"rm", "-r", files_ / fmt::format("osd.{}", osd)});
      add_osd(osd);
    }
    await("the new OSDs have peered", [](const std::string& states) {
      const auto has = [&](const char* state) { return states.find(state) != std::string::npos; };
      return has("degraded") &&
             std::ranges::none_of(
                 std::array{"undersized", "peering", "activating", "stale", "unknown"}, has);
    });
  }

  double time_recovery() const {
    return seconds_for([&] {
      call("ceph osd unset norecover");
      await_clean();
    });
  }

  void drop_caches() const {
    call("ceph tell osd.* cache drop");
    for (int osd = 0; osd < osds; ++osd) drop_cached(files_ / fmt::format("osd.{}", osd));
  }

  void await_clean() const {
    await("all placement groups are clean",
          [](const std::string& states) { return states == placement_groups + " active+clean"; });
  }

 private:
  Words configured(const Words& command) const {
    return Words{"env", "CEPH_CONF=" + files_ / "ceph.conf"} + command;
  }

  void start(const std::string& kind, const std::string& id) {
    daemons_.try_emplace(kind + "." + id, configured({"ceph-" + kind, "--foreground", "--id", id}));
  }

  void add_osd(int osd) {
    const std::string uuid(trim(slurp("/proc/sys/kernel/random/uuid")));
    must(make_directories(files_ / fmt::format("osd.{}", osd)));
    call(fmt::format("ceph osd new {} {}", uuid, osd));
    call(fmt::format("ceph-osd --id {} --mkfs --osd-uuid {}", osd, uuid));
    start("osd", std::to_string(osd));
  }

  // Waits until the placement groups' states satisfy `is_reached`. The states are read from the
  // manager's log, which has them every second, because polling with the ceph command would take a
  // core away from the OSDs.
  void await(const std::string& what,
             const std::function<bool(const std::string&)>& is_reached) const {
    eventually(
        what,
        [&] {
          const std::string log = slurp(files_ / "mgr.only.log");
          const size_t last = log.rfind(" pgs: ");
          return last != std::string::npos &&
                 is_reached(log.substr(last + 6, log.find(';', last) - last - 6));
        },
        10min);
  }

  Scratch files_;
  std::map<std::string, Job> daemons_;
};

}  // namespace

BulkTimes time_ceph() {
  Ceph ceph;
  const auto transfer = [&](const std::string& arguments) {
    const std::string output =
        ceph.call("rados --pool bench --concurrent-ios 8 bench 200 " + arguments);
    return std::stod(output.substr(output.find(':', output.find("Total time run")) + 1));
  };
  BulkTimes times{};
  sync();
  times.put = transfer(
      fmt::format("write -b {} --max-objects {} --no-cleanup", bulk_object_bytes, bulk_objects));
  times.get = transfer("seq");
  fmt::print(" Ceph, with the same workload\n");
  ceph.replace_two(0);
  times.repair = ceph.time_recovery();
  ceph.replace_two(2);
  ceph.drop_caches();
  times.cold_repair = ceph.time_recovery();
  ceph.replace_two(4);
  times.shared_repair = on_a_shared_medium([&] { return ceph.time_recovery(); });

  for (const auto& [what, seconds] : {std::pair{"put", times.put},
                                      {"get", times.get},
                                      {"repair of two OSDs", times.repair},
                                      {"repair, cold", times.cold_repair},
                                      {"repair on the shared medium", times.shared_repair}})
    print_result(what, seconds,
                 fmt::format("s ({:.0f} MB/s)",
                             megabytes_per_second(bulk_objects * bulk_object_bytes, seconds)));
  return times;
}

}  // namespace mendcast::bench
