// `mendcast du` and `mendcast quota`.
#include "cli/session.h"
#include "cli/table.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::cli {
namespace {

std::string usage_text(const pb::Usage& report) {
  if (report.buckets().empty()) return "there are no buckets or objects\n";
  Table table({"BUCKET", ">OBJECTS", ">SIZE", ">UPLOADS", ">QUOTA"});
  for (const pb::Usage::Bucket& bucket : report.buckets()) {
    const pb::BucketUsage& usage = bucket.usage();
    table.add({bucket.name().empty() ? "(no bucket)" : bucket.name(),
               std::to_string(usage.objects()), format_bytes(usage.bytes()),
               format_bytes(usage.upload_bytes()),
               bucket.has_quota_bytes() ? format_bytes(bucket.quota_bytes()) : "-"});
  }
  return table.text();
}

Result<> show_usage(const Session& session, client::Link& link, const std::string& bucket) {
  session.show(TRY(link.usage(bucket)), usage_text);
  return {};
}

// Shell completion and habit both add a slash to a name that looks like a folder.
Result<std::string> parse_bucket(std::string name) {
  if (name.size() > 1 && name.ends_with('/')) name.pop_back();
  return name;
}

Result<pb::BucketSettings> parse_quota(const std::string& text) {
  pb::BucketSettings settings;
  if (lower_case(text) != "off") settings.set_quota_bytes(TRY(parse_any_size(text)));
  return settings;
}

}  // namespace

std::list<Command> bucket_commands(const Session& session) {
  const auto bucket = std::make_shared<std::string>();
  const auto quota = std::make_shared<pb::BucketSettings>();
  return {
      {"du",
       "Show how much each bucket holds, including old versions",
       "mendcast du backups",
       {{"BUCKET", "", "Show only this bucket", parsed_into(*bucket, parse_bucket)}},
       [&session, bucket]() -> Result<> {
         return show_usage(session, *TRY(session.link()), *bucket);
       }},
      {"quota",
       "Limit the size of a bucket",
       "mendcast quota backups 500GiB\n  mendcast quota backups off",
       {{"BUCKET", "", "The bucket's name", parsed_into(*bucket, parse_bucket), true},
        {"SIZE", "", "The most that its versions and open uploads may take, or off",
         parsed_into(*quota, parse_quota), true}},
       [&session, bucket, quota]() -> Result<> {
         const auto link = TRY(session.link());
         TRY(link->configure_bucket(*bucket, pb::ConfigureBucket::QUOTA, *quota));
         return show_usage(session, *link, *bucket);
       }},
  };
}

}  // namespace mendcast::cli
