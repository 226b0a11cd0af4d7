// Tests of versions, locks, quotas and lifecycle rules, on a real catalog and with a clock that the
// test sets.
#include <gmock/gmock.h>

#include <deque>
#include <random>

#include "controller/catalog/usage.h"
#include "controller/objects/bucket_settings.h"
#include "controller/objects/lifecycle.h"
#include "controller/objects/lookup.h"
#include "controller/objects/object_changes.h"
#include "controller/objects/versions.h"
#include "tests/support/memory_store.h"
#include "tests/support/scratch.h"
#include "tests/unit/controller/mirror_group.h"

namespace mendcast::controller {
namespace {

using BucketSettings = pb::BucketSettings;
using testing::ElementsAre;

constexpr int64_t day = 86'400'000;

pb::Lock retention(pb::Lock::Mode mode, int64_t until) {
  pb::Lock lock;
  lock.set_mode(mode);
  lock.set_retain_until_unix_ms(until);
  return lock;
}

class Protection : public testing::Test {
 protected:
  Protection() {
    must(
        catalog->update([&](Transaction& change) { return create_mirror_group(change, 1, code); }));
    must(put(BucketKey{"bkt"}.encode(), 0));
  }

  // Returns the selector of the new version.
  Result<std::string> put(const std::string& name, uint64_t size = 1, pb::Object object = {}) {
    pb::Write write;
    write.set_id(fmt::format("write{:011}", ++writes));
    write.set_group(1);
    object.set_name(name);
    object.set_size(size);
    *write.mutable_object() = object;
    pb::VersionInfo version;
    TRY(catalog->update([&](Transaction& change) -> Result<> {
      version = TRY(commit_object(change, write, {}, now));
      return {};
    }));
    return select_version(name, version.id());
  }

  // Returns the selector of the version that was deleted, or of the new marker.
  Result<std::string> remove(const std::string& selector, bool bypasses = false,
                             const RemovalFilter& filter = {}) {
    Deleted deleted;
    TRY(catalog->update([&](Transaction& change) -> Result<> {
      if (filter && !TRY(filter(change, selector))) return {};
      deleted = TRY(delete_object(
          change, selector,
          {{now, bypasses}, true, [] { return 1; }, [](const pb::Write&) { return true; }}));
      return {};
    }));
    return select_version(plain_name(selector), deleted.version.id());
  }

  Result<> relock(const std::string& selector, const pb::Lock& lock, bool bypasses = false) {
    return catalog->update([&](Transaction& change) {
      const pb::Write write = must(load_selected(change.store(), selector)).value();
      pb::Object wanted = write.object();
      *wanted.mutable_lock() = lock;
      return update_object(change, write, wanted, {now, bypasses});
    });
  }

  Result<> configure(pb::ConfigureBucket::Setting setting) {
    pb::ConfigureBucket request;
    request.set_bucket("bkt");
    request.set_setting(setting);
    *request.mutable_settings() = settings;
    return catalog->update([&](Transaction& change) { return change_setting(change, request, 1); });
  }

  Result<> set_versioning(BucketSettings::Versioning versioning) {
    settings.set_versioning(versioning);
    return configure(pb::ConfigureBucket::VERSIONING);
  }

  pb::LifecycleRule& add_rule() {
    pb::LifecycleRule& rule = *settings.mutable_lifecycle()->add_rules();
    rule.set_is_enabled(true);
    return rule;
  }

  // Applies the rules at `time`. `before_deleting` runs between the scan and the deletes.
  void expire_at(int64_t time, const std::function<void()>& before_deleting = [] {}) {
    now = time;
    must(configure(pb::ConfigureBucket::LIFECYCLE));
    const auto remove_all = [&](const pb::Remove& request,
                                const RemovalFilter& filter) -> Result<> {
      before_deleting();
      for (const std::string& selector : request.names()) must(remove(selector, false, filter));
      return {};
    };
    must(apply_lifecycle_rules(*catalog, remove_all, now, {}));
  }

  // Lists names, or selectors of which the current ones end in "*", in pages of `limit`.
  Words list(bool all_versions, uint32_t limit = 1000) const {
    pb::List request;
    request.set_prefix("bkt/");
    request.set_limit(limit);
    request.set_all_versions(all_versions);
    Words found;
    for (bool has_more = true; has_more;) {
      const pb::Listing page = must(list_objects(*catalog, request));
      for (const pb::Object& object : page.objects())
        found.push_back(select_version(object.name(), object.version().id()) +
                        (object.version().is_latest() ? "*" : ""));
      has_more = page.more();
      request.set_after(page.last());
    }
    return found;
  }

  pb::BucketUsage usage() const { return must(load_usage(catalog->store(), "bkt")); }

  const Code code = must(parse_code("n=2,k=1,d=1,r=1"));
  MemoryStore disk;
  std::unique_ptr<Catalog> catalog = must(Catalog::open(disk, code));
  BucketSettings settings;
  int64_t now = 100 * day + 1000;
  int writes = 0;
};

TEST_F(Protection, ListingsAndUsageMatchAModelThroughRandomChanges) {
  struct Version {
    std::string selector;
    bool is_marker;
  };
  std::map<std::string, std::deque<Version>> model;
  std::mt19937 random(1);
  const Words names = {"bkt/a", "bkt/a\1", "bkt/a/b", "bkt/b"};
  for (int step = 0; step < 600; ++step) {
    const std::string& name = names[random() % names.size()];
    std::deque<Version>& versions = model[name];
    const auto erase = [&](const std::string& selector) {
      std::erase_if(versions, [&](const Version& version) { return version.selector == selector; });
    };
    const uint32_t choice = random() % 20;
    if (step == 0 || choice == 0) {
      must(set_versioning(random() % 3 == 0 ? BucketSettings::SUSPENDED : BucketSettings::ENABLED));
    } else if (choice < 12) {
      const std::string selector = must(choice < 9 ? put(name, 10) : remove(name));
      erase(selector);
      versions.push_front({selector, choice >= 9});
    } else if (!versions.empty()) {
      erase(must(remove(versions[random() % versions.size()].selector)));
    }

    Words current, all;
    int64_t objects = 0;
    for (const auto& [key, kept] : model) {
      if (!kept.empty() && !kept[0].is_marker) current.push_back(key);
      for (const Version& version : kept)
        all.push_back(version.selector + (&version == &kept[0] ? "*" : ""));
      objects += std::ranges::count(kept, false, &Version::is_marker);
    }
    const uint32_t limit = 1 + random() % 9;
    ASSERT_EQ(list(false, limit), current) << step;
    ASSERT_EQ(list(true, limit), all) << step;
    ASSERT_EQ(usage().bytes(), 10 * objects) << step;
    ASSERT_EQ(usage().delete_markers(), std::ssize(all) - objects) << step;
  }
}

TEST_F(Protection, OnlyABypassEndsGovernanceAndNothingEndsCompliance) {
  must(configure(pb::ConfigureBucket::OBJECT_LOCK));
  EXPECT_FALSE(set_versioning(BucketSettings::SUSPENDED));
  for (const pb::Lock::Mode mode : {pb::Lock::GOVERNANCE, pb::Lock::COMPLIANCE}) {
    const std::string version = must(put("bkt/key"));
    must(relock(version, retention(mode, now + day)));
    must(relock(version, retention(mode, now + 2 * day)));
    must(put("bkt/key"));
    must(remove("bkt/key"));
    EXPECT_TRUE(fails_with(remove(version), ErrorKind::locked, {"until"}));
    EXPECT_TRUE(fails_with(relock(version, retention(mode, now + day)), ErrorKind::locked));
    EXPECT_TRUE(fails_with(relock(version, {}), ErrorKind::locked));
    EXPECT_EQ(!relock(version, retention(pb::Lock::GOVERNANCE, now + day), true),
              mode == pb::Lock::COMPLIANCE);
    EXPECT_EQ(!remove(version, true), mode == pb::Lock::COMPLIANCE);
    now += 2 * day;
    EXPECT_TRUE(succeeds(remove(version)));
  }
}

TEST_F(Protection, LegalHoldOutlastsRetentionAndProtectsANullVersion) {
  must(put("bkt/key"));
  const std::string version = select_version("bkt/key", null_version);
  pb::Lock hold;
  hold.set_legal_hold(true);
  EXPECT_TRUE(fails_with(relock(version, hold), ErrorKind::invalid, {"object lock"}));
  must(configure(pb::ConfigureBucket::OBJECT_LOCK));
  must(relock(version, hold));
  now += 10'000 * day;
  EXPECT_TRUE(fails_with(remove(version, true), ErrorKind::locked, {"legal hold"}));
  EXPECT_TRUE(fails_with(remove(BucketKey{"bkt"}.encode()), ErrorKind::locked));
  must(relock(version, {}));
  must(remove(version));
  must(remove(BucketKey{"bkt"}.encode()));
  EXPECT_FALSE(is_versioned(must(load_settings(catalog->store(), "bkt"))));
}

TEST_F(Protection, CopiesOfSettingsAreDeletedOnlyOnceTheirRemovalIsDurable) {
  const auto copies = [&] {
    return must(catalog->store().scan(keys::names + SettingsKey::prefix(), "", 10)).size();
  };
  must(set_versioning(BucketSettings::ENABLED));
  must(tidy_settings(*catalog, [](uint32_t, uint64_t) { return true; }));
  must(remove(BucketKey{"bkt"}.encode()));
  must(tidy_settings(*catalog, [](uint32_t, uint64_t) { return false; }));
  EXPECT_EQ(copies(), 1);
  must(tidy_settings(*catalog, [](uint32_t, uint64_t) { return true; }));
  EXPECT_EQ(copies(), 0);
}

TEST_F(Protection, DefaultRetentionCountsCalendarYears) {
  settings.mutable_object_lock()->set_mode(pb::Lock::COMPLIANCE);
  settings.mutable_object_lock()->set_years(3);
  must(configure(pb::ConfigureBucket::OBJECT_LOCK));
  const std::string version = must(put("bkt/key"));
  now += (3 * 365 + 1) * day - 1;  // 1972 is a leap year.
  EXPECT_FALSE(remove(version));
  ++now;
  EXPECT_TRUE(succeeds(remove(version)));
}

TEST_F(Protection, QuotaCountsVersionsAndPartsAndNeverRefusesShrinking) {
  settings.set_quota_bytes(100);
  must(configure(pb::ConfigureBucket::QUOTA));
  must(put("bkt/key", 60));
  must(put("bkt/key", 70));
  const UploadKey upload("bkt", "id");
  must(put(upload.encode(), 0));
  must(put(PartKey{upload, 1}.encode(), 30));
  EXPECT_TRUE(
      fails_with(put(PartKey{upload, 2}.encode(), 1), ErrorKind::over_quota, {"mendcast quota"}));

  settings.set_quota_bytes(50);
  must(configure(pb::ConfigureBucket::QUOTA));
  pb::Object manifest;
  *manifest.mutable_assembly() = must(assembly_of(catalog->store(), upload));
  must(put("bkt/parts", 0, manifest));
  must(put("bkt/key", 65));
  EXPECT_EQ(usage().bytes(), 95);
  EXPECT_EQ(usage().upload_bytes(), 0);
  must(set_versioning(BucketSettings::ENABLED));
  EXPECT_TRUE(fails_with(put("bkt/key", 1), ErrorKind::over_quota));
  EXPECT_TRUE(succeeds(remove("bkt/key")));
}

TEST_F(Protection, UsageIsCountedAgainAfterAnEarlierReleaseHasLed) {
  must(put("bkt/key", 60));
  must(catalog->update([](Transaction& change) {
    change.edit_cluster().set_term(1);
    change.erase(keys::usage + "bkt");
    return Result<>();
  }));
  catalog = must(Catalog::open(disk, code));
  EXPECT_EQ(usage().bytes(), 60);
  EXPECT_EQ(catalog->state()->cluster.format(), plain_format);
  must(set_versioning(BucketSettings::ENABLED));
  EXPECT_EQ(must(Catalog::open(disk, code))->state()->cluster.format(), protected_format);
}

TEST_F(Protection, ObjectsExpireAtMidnightByPrefixTagAndSize) {
  pb::Object tagged;
  (*tagged.mutable_tags())["kind"] = "temporary";
  must(put("bkt/logs/large", 100));
  must(put("bkt/logs/small", 10));
  must(put("bkt/other", 100));
  must(put("bkt/tagged", 1, tagged));
  pb::Object record;
  (*record.mutable_headers())[upload_key_header] = "logs/open";
  must(put(UploadKey("bkt", "id").encode(), 0, record));
  pb::LifecycleRule& by_prefix = add_rule();
  by_prefix.set_prefix("logs/");
  by_prefix.set_larger_than(10);
  by_prefix.set_expiry_days(1);
  pb::LifecycleRule& by_tag = add_rule();
  *by_tag.mutable_tags() = tagged.tags();
  by_tag.set_expiry_days(2);
  add_rule().set_upload_days(2);
  add_rule().set_expiry_days(1);
  settings.mutable_lifecycle()->mutable_rules(3)->set_is_enabled(false);

  expire_at(102 * day - 1);
  EXPECT_EQ(list(false).size(), 4);
  expire_at(102 * day);
  EXPECT_THAT(list(false), ElementsAre("bkt/logs/small", "bkt/other", "bkt/tagged"));
  EXPECT_EQ(must(list_uploads(*catalog, {})).objects_size(), 1);
  expire_at(103 * day);
  EXPECT_THAT(list(false), ElementsAre("bkt/logs/small", "bkt/other"));
  EXPECT_EQ(must(list_uploads(*catalog, {})).objects_size(), 0);
}

TEST_F(Protection, OldVersionsAgeFromTheirReplacementAndLockedOnesStay) {
  must(configure(pb::ConfigureBucket::OBJECT_LOCK));
  const std::string locked = must(put("bkt/key")), old = must(put("bkt/key"));
  must(relock(locked, retention(pb::Lock::GOVERNANCE, 200 * day)));
  now += 10 * day;
  const std::string kept = must(put("bkt/key")), current = must(put("bkt/key"));
  pb::LifecycleRule& rule = add_rule();
  rule.set_noncurrent_days(5);
  rule.set_noncurrent_versions_kept(1);

  expire_at(116 * day - 1);
  EXPECT_THAT(list(true), ElementsAre(current + "*", kept, old, locked));
  expire_at(116 * day);
  EXPECT_THAT(list(true), ElementsAre(current + "*", kept, locked));

  rule.set_noncurrent_versions_kept(0);
  rule.set_expiry_days(1);
  expire_at(150 * day);
  EXPECT_THAT(list(false), ElementsAre());
  expire_at(160 * day);
  EXPECT_THAT(list(true), ElementsAre(testing::_, locked));
  expire_at(200 * day);
  expire_at(200 * day);
  EXPECT_THAT(list(true), ElementsAre());
}

TEST_F(Protection, VersionThatBecomesCurrentDuringAPassDoesNotExpire) {
  must(set_versioning(BucketSettings::ENABLED));
  const std::string restored = must(put("bkt/key")), marker = must(remove("bkt/key"));
  add_rule().set_noncurrent_days(1);
  expire_at(200 * day, [&] { must(remove(marker)); });
  EXPECT_THAT(list(true), ElementsAre(restored + "*"));
}

}  // namespace
}  // namespace mendcast::controller
