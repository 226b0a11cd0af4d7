// Finds objects and their shards: through the controller, or from nodes alone.
#pragma once

#include "client/cluster/link.h"
#include "common/model/object_key.h"

namespace mendcast::client {

/// Any thread may call.
class Directory {
 public:
  /// With `from`, only the nodes of those names are read. With `nodes`, those addresses are asked
  /// in place of the controller; what they know may be stale.
  explicit Directory(Link& link, std::vector<std::string> from = {},
                     std::vector<std::string> nodes = {})
      : link_(link), from_(std::move(from)), nodes_(std::move(nodes)) {}

  /// With a `lease` to fill, the write and its parts stay readable for as long as that is kept.
  Result<pb::Location> locate(const std::string& name, ReadLeases::Lease* lease = nullptr) const;

  Result<pb::Location> locate_part(const PartKey& part) const;
  /// In order of their numbers.
  Result<std::vector<pb::Object>> parts_of(const UploadKey& upload) const;
  /// The next page by name, which is empty at the end. It has reserved names only if `prefix` is
  /// one.
  Result<std::vector<pb::Object>> list(const std::string& prefix, std::string after,
                                       uint32_t limit = limits::page_entries) const;
  Result<> for_each(const std::string& prefix,
                    const std::function<Result<>(const pb::Object&)>& visit) const;

  /// Tells the controller of a bad shard, if there is one to tell.
  void report(const Id& write, const pb::Place& place) const;
  void report_slow(const pb::Place& place) const;

  Link& link() const { return link_; }

 private:
  Result<pb::Location> find_on_nodes(const std::string& name) const;
  void tell(pb::Suspicion suspicion, const pb::Place& place) const;
  Result<pb::Location> keep_chosen(pb::Location location) const;
  Result<pb::FoundObjects> ask_nodes(const pb::FindObjects& find) const;
  Result<pb::Listing> list_page(const std::string& prefix, const std::string& after,
                                uint32_t limit) const;

  Link& link_;
  const std::vector<std::string> from_;
  const std::vector<std::string> nodes_;
};

}  // namespace mendcast::client
