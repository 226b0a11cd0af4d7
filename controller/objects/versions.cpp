#include "controller/objects/versions.h"

namespace mendcast::controller {
namespace {

constexpr size_t versions_per_scan = 128;

// The index lists an object's null version first, whatever its age. This merges it into the others.
class VersionMerger {
 public:
  explicit VersionMerger(const VisitVersion& visit) : visit_(visit) {}

  // Starts inside an object, and returns the stored name after which the scan must begin.
  Result<std::string> resume(kv::Reader& store, const std::string& after) {
    name_ = plain_name(after);
    latest_ = TRY(load_selected(store, name_)).value_or(pb::Write()).id();
    null_ = TRY(load_named(store, name_));
    if (version_in(after) != null_version) {
      if (null_ && put_order(*null_) >= order_of_version(version_in(after))) null_.reset();
      return after;
    }
    // If the null version has been deleted, its position is unknown, so nothing is skipped.
    if (!null_) return name_;
    const uint64_t order = put_order(*std::exchange(null_, std::nullopt));
    return select_version(name_, new_version_id(order, Id(id_bytes, '\xff')));
  }

  Result<bool> add(pb::Write write) {
    const std::string name = plain_name(write.object().name());
    if (name != name_) {
      if (!TRY(flush())) return false;
      name_ = name;
      latest_.clear();
    }
    if (name == write.object().name()) {
      null_ = std::move(write);
      return true;
    }
    if (null_ && put_order(*null_) >= put_order(write) && !TRY(flush())) return false;
    return emit(write);
  }

  Result<bool> flush() { return null_ ? emit(*std::exchange(null_, std::nullopt)) : true; }

 private:
  Result<bool> emit(const pb::Write& write) {
    if (latest_.empty()) latest_ = write.id();
    return visit_(write, write.id() == latest_);
  }

  const VisitVersion& visit_;
  std::string name_;
  Id latest_;                      // The write id of the current version of `name_`, once known.
  std::optional<pb::Write> null_;  // The null version of `name_`, until it has been visited.
};

}  // namespace

// The current version is the null version or the first of the others, which are adjacent in the
// index.
Result<std::optional<pb::Write>> load_selected(kv::Reader& store, const std::string& selector) {
  if (const std::string id = version_in(selector); !id.empty())
    return load_named(store, id == null_version ? plain_name(selector) : selector);
  std::optional<pb::Write> current;
  for (const kv::Entry& entry : TRY(store.scan(keys::names + selector, "", 2))) {
    if (plain_name(entry.key) != keys::names + selector) break;
    std::optional<pb::Write> write = TRY(load_write(store, entry.value));
    if (write && (!current || put_order(*write) > put_order(*current))) current = std::move(write);
  }
  return current;
}

Result<std::optional<pb::Write>> load_visible(kv::Reader& store, const std::string& selector) {
  std::optional<pb::Write> write = TRY(load_selected(store, selector));
  if (write && write->object().is_delete_marker() && version_in(selector).empty()) write.reset();
  return write;
}

Result<bool> is_latest_version(kv::Reader& store, const pb::Write& write) {
  const auto current = TRY(load_selected(store, plain_name(write.object().name())));
  return current && current->id() == write.id();
}

Result<> for_each_version(kv::Reader& store, const std::string& prefix, const std::string& after,
                          const VisitVersion& visit) {
  VersionMerger merger(visit);
  const bool resumes = is_version_id(version_in(after)) && after.starts_with(prefix);
  std::string cursor = keys::names + (resumes ? TRY(merger.resume(store, after))
                                              : after_all_versions(plain_name(after)));
  for (bool has_more = true; has_more;) {
    const std::vector<kv::Entry> page =
        TRY(store.scan(keys::names + prefix, cursor, versions_per_scan));
    has_more = page.size() == versions_per_scan;
    for (const kv::Entry& entry : page) {
      cursor = entry.key;
      std::optional<pb::Write> write = TRY(load_write(store, entry.value));
      if (write && !TRY(merger.add(*std::move(write)))) return {};
    }
  }
  TRY(merger.flush());
  return {};
}

}  // namespace mendcast::controller
