#include "client/cluster/node_lookup.h"

#include <list>
#include <map>

#include "common/model/ledger.h"
#include "common/model/versions.h"

namespace mendcast::client {
namespace {

// Returns a key that sorts as a replica's index does, in which the null version follows the others.
std::string index_position(const std::string& stored_name) {
  return version_in(stored_name).empty() ? after_all_versions(stored_name) : stored_name;
}

// Queries all the nodes, and returns the newest record of each stored name. The result stops where
// the shortest incomplete page stops, because that node may have newer records of later names.
Result<pb::FoundObjects> query_nodes(Link& link, const std::vector<std::string>& nodes,
                                     const pb::FindObjects& find) {
  pb::NodeRequest request;
  *request.mutable_find() = find;
  std::vector<Result<pb::FoundObjects>> answers(nodes.size(), io::cancelled_error());
  std::list<io::Coroutine> queries;
  for (size_t i = 0; i < nodes.size(); ++i) {
    queries.push_back(TRY(io::Coroutine::start([&, i, deadline = io::current_deadline()] {
      const io::Cancellation scope({}, deadline);
      answers[i] =
          link.request_pool().call<pb::FoundObjects>(nodes[i], request, limits::connect_timeout);
    })));
  }
  for (const io::Coroutine& query : queries) query.join();
  std::map<std::string, pb::Write> newest;
  std::optional<std::string> last_complete_name;
  std::vector<Error> errors;
  for (const Result<pb::FoundObjects>& answer : answers) {
    if (!answer) {
      errors.push_back(answer.error());
      continue;
    }
    for (const pb::Write& write : answer->writes()) {
      pb::Write& known = newest[index_position(write.object().name())];
      if (precedence(write) > precedence(known)) known = write;
    }
    if (!answer->more() || answer->writes().empty()) continue;
    const std::string last = index_position(answer->writes().rbegin()->object().name());
    last_complete_name = std::min(last_complete_name.value_or(last), last);
  }
  if (errors.size() == nodes.size()) return with_context("none of the nodes answers", errors[0]);
  pb::FoundObjects merged;
  merged.set_more(last_complete_name.has_value());
  for (const auto& [name, write] : newest) {
    if (!last_complete_name || name <= *last_complete_name) *merged.add_writes() = write;
  }
  return merged;
}

}  // namespace

// An object's versions may span pages, so the last object of a page is left for the next call.
Result<FoundPage> find_on_nodes(Link& link, const std::vector<std::string>& nodes,
                                pb::FindObjects find) {
  std::map<std::string, pb::Write> current;
  FoundPage page;
  for (bool has_more = true; has_more && !page.next_after;) {
    const pb::FoundObjects found = TRY(query_nodes(link, nodes, find));
    for (const pb::Write& write : found.writes()) {
      find.set_after(write.object().name());
      pb::Write& known = current[plain_name(write.object().name())];
      if (!write.deleted() && precedence(write) > precedence(known)) known = write;
    }
    has_more = found.more();
    if (!has_more || current.size() < 2) continue;
    current.erase(std::prev(current.end()));
    page.next_after = current.rbegin()->first;
  }
  for (auto& [name, write] : current) {
    if (write.id().empty() || write.object().is_delete_marker()) continue;
    write.mutable_object()->set_name(name);
    page.writes.push_back(std::move(write));
  }
  return page;
}

}  // namespace mendcast::client
