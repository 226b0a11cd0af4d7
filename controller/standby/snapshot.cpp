#include "controller/standby/snapshot.h"

#include "controller/standby/change_log.h"

namespace mendcast::controller {
namespace {

Result<> send_page(Connection& connection, const kv::Changes& page) {
  return connection.send(to_change_set(page), max_snapshot_timeout);
}

}  // namespace

Result<> send_snapshot(kv::Store& store, Connection& connection) {
  const std::unique_ptr<kv::Reader> view = TRY(store.snapshot());
  kv::Changes page;
  size_t bytes = 0;
  TRY(for_each(*view, "", [&](const kv::Entry& entry) -> Result<> {
    page[entry.key] = entry.value;
    bytes += entry.key.size() + entry.value.size();
    if (bytes < MiB) return {};
    bytes = 0;
    return send_page(connection, std::exchange(page, {}));
  }));
  if (!page.empty()) TRY(send_page(connection, page));
  return send_page(connection, {});
}

Result<> fetch_snapshot(const std::string& leader, const ClusterKey& key, const std::string& path,
                        Duration timeout, std::stop_token stop) {
  const io::Cancellation scope(std::move(stop));
  const std::unique_ptr<Connection> connection = TRY(Connection::open(leader, key));
  pb::ControllerRequest request;
  request.mutable_snapshot();
  auto page = TRY(connection->call<pb::ChangeSet>(request, timeout));
  kv::remove_sqlite(path);
  const std::unique_ptr<kv::Store> store = TRY(kv::open_sqlite(path));
  while (!page.changes().empty()) {
    kv::Changes changes;
    add_changes(page, changes);
    TRY(store->commit(changes));
    TRY(connection->receive(page, timeout));
  }
  return {};
}

}  // namespace mendcast::controller
