// `mendcast rekey`, which makes old data keys unnecessary.
#include <atomic>

#include "cli/reports.h"
#include "cli/session.h"
#include "cli/work_queue.h"
#include "client/cluster/conditional.h"
#include "client/cluster/directory.h"
#include "common/base/text.h"
#include "common/model/versions.h"

namespace mendcast::cli {
namespace {

constexpr size_t updates_in_flight = 8;
// A part changes its name when its object is moved, so a pass can miss it. The work is complete
// only once a pass has found nothing to do.
constexpr int max_passes = 5;

struct Totals {
  std::atomic<uint64_t> resealed = 0;
  uint64_t unreadable = 0;
  uint64_t unencrypted = 0;
};

Result<> reseal(client::Link& link, const std::string& selector) {
  // A metadata update seals the secrets again, under the first key.
  const Result<pb::Object> updated =
      client::update_metadata(link, selector, {}, [](pb::Object&) { return Result<>(); });
  return updated || updated.error().kind == ErrorKind::not_found ? Result<>() : updated.error();
}

Result<> reseal_all(client::Link& link, Totals& totals) {
  const client::Directory directory(link);
  WorkQueue queue(updates_in_flight);
  totals.unreadable = totals.unencrypted = 0;
  for (const std::string& prefix : {std::string(), PartKey::prefix()}) {
    for (std::string after;;) {
      const std::vector<pb::Object> page = TRY(
          directory.list(prefix, after, limits::page_entries, client::Directory::Versions::all));
      if (page.empty()) break;
      for (const pb::Object& object : page) {
        after = select_version(object.name(), is_reserved(prefix) ? "" : object.version().id());
        if (!object.has_encryption()) {
          totals.unencrypted += is_reserved(prefix) || object.is_delete_marker() ? 0 : 1;
        } else if (!link.data_keys().check_revealed(object)) {
          ++totals.unreadable;
        } else if (!link.data_keys().is_under_first_key(object)) {
          ++totals.resealed;
          TRY(queue.add([&link, after] { return reseal(link, after); }));
        }
      }
    }
  }
  return queue.finish();
}

Result<> rekey(const Session& session) {
  if (!session.data_key_file)
    return fail(ErrorKind::invalid,
                "give --data-key-file, with the new key on its first line and the old keys below");
  const auto link = TRY(session.link(true, client::Link::Names::all));
  if (TRY(link->status()).has_left_out())
    return fail(ErrorKind::conflict,
                "a forced start has left out nodes, whose objects this would miss; bring them back "
                "or forget them (see mendcast status)");
  Totals totals;
  for (int pass = 1;; ++pass) {
    const uint64_t before = totals.resealed;
    TRY(reseal_all(*link, totals));
    if (totals.resealed == before) break;
    if (pass == max_passes)
      return fail(ErrorKind::conflict,
                  "some client still writes with an old key; put the new key first in every data "
                  "key file, and run this again");
  }

  pb::Notes notes;
  notes.add_lines(
      fmt::format("moved {} to the first data key", counted(totals.resealed, "object key")));
  if (totals.unencrypted > 0)
    notes.add_lines(fmt::format("found {} without encryption; only a new put encrypts one",
                                counted(totals.unencrypted, "object")));
  if (totals.unreadable == 0) notes.add_lines("no object needs the file's other keys now");
  session.show(notes, notes_text);
  if (totals.unreadable == 0) return {};
  return fail(ErrorKind::denied, "the file lacks the data key of {}; add it, and run this again",
              counted(totals.unreadable, "object"));
}

}  // namespace

Command rekey_command(const Session& session) {
  return {"rekey",
          "Move every object to the first data key, without rewriting its data",
          "mendcast rekey --data-key-file data.key",
          {},
          [&session] { return rekey(session); }};
}

}  // namespace mendcast::cli
