// Looks up and lists objects, either through the controller or directly on the nodes.
#pragma once

#include "client/cluster/link.h"
#include "common/model/object_key.h"

namespace mendcast::client {

/// The objects that it returns have their secrets revealed, if the link has their data key.
/// Thread-safe.
class Directory {
 public:
  /// If `from` is not empty, shards are read only from the nodes with those names. If `nodes` is
  /// not empty, the ledger replicas at those addresses are queried instead of the controller, and
  /// the results may be stale.
  explicit Directory(Link& link, std::vector<std::string> from = {},
                     std::vector<std::string> nodes = {})
      : link_(link), from_(std::move(from)), nodes_(std::move(nodes)) {}

  /// Returns the version that `name` selects, and where its shards are. If `lease` is not null, it
  /// receives any read lease that the controller grants. The write and its parts then stay readable
  /// for as long as the caller keeps the lease. An object of one stripe gets a lease only with
  /// `always_lease`.
  Result<pb::Location> locate(const std::string& name, ReadLeases::Lease* lease = nullptr,
                              bool always_lease = false) const;

  Result<pb::Location> locate_part(const PartKey& part) const;
  /// Returns the parts of a multipart upload, in order of part number.
  Result<std::vector<pb::Object>> parts_of(const UploadKey& upload) const;
  enum class Versions { current, all };

  /// Returns the page of objects that follows `after` in name order, or an empty page at the end.
  /// Reserved names are included only if `prefix` is itself reserved. With all versions, `after`
  /// may select a version.
  Result<std::vector<pb::Object>> list(const std::string& prefix, const std::string& after,
                                       uint32_t limit = limits::page_entries,
                                       Versions versions = Versions::current) const;
  /// Like `list`, but lists the open multipart uploads, in the form of `as_listed_upload`. `prefix`
  /// must begin with a bucket's name and a slash.
  Result<std::vector<pb::Object>> list_uploads(const std::string& prefix, const std::string& after,
                                               uint32_t limit) const;
  Result<> for_each(const std::string& prefix,
                    const std::function<Result<>(const pb::Object&)>& visit) const;

  /// Reports a missing or corrupt shard to the controller. Errors are ignored, and nothing is sent
  /// if this directory queries the nodes directly.
  void report(const Id& write, const pb::Place& place) const;
  /// Reports a slow node to the controller, also on a best-effort basis.
  void report_slow(const pb::Place& place) const;

  Link& link() const { return link_; }

 private:
  Result<pb::Location> locate_on_nodes(const std::string& name) const;
  void send_report(pb::BadShardReport bad_shard, const pb::Place& place) const;
  /// Reveals the object's secrets, and removes the nodes that are not in `from_`. Fails if a node
  /// in `from_` has no shard.
  Result<pb::Location> prepare(pb::Location location) const;
  Result<pb::Listing> list_page(const pb::List& list) const;

  Link& link_;
  const std::vector<std::string> from_;
  const std::vector<std::string> nodes_;
};

}  // namespace mendcast::client
