// The check walks through the history in order of time, and keeps every state that the object can
// be in. An operation is placed in the order only when it ends, or when one that ends needs it.
//
// An operation with an unknown answer never ends, and a long run has thousands of them. So one that
// a get has seen is treated as a success that ended with that get. The others are interchangeable,
// and are only counted.
#include "tests/support/linearizability.h"

#include <algorithm>
#include <array>
#include <deque>
#include <map>
#include <set>
#include <tuple>
#include <utility>

#include "common/base/error.h"

namespace mendcast::linearizability {
namespace {

using Kind = Operation::Kind;
using Answer = Operation::Answer;

// Replaces the content and the label of every failed put that no get has seen.
const std::string unseen = "(unseen)";
constexpr size_t operations_shown = 30;

struct Value {
  std::string content;
  std::string label;

  auto operator<=>(const Value&) const = default;
};

// Returns the values that can follow `value`. There are none if `operation` is impossible there.
std::vector<Value> values_after(const Operation& operation, const Value& value) {
  const bool exists = !value.content.empty();
  const bool is_expected = operation.expected.value_or(value.content) == value.content;
  const auto only_if = [](bool condition, const Value& next) {
    return condition ? std::vector{next} : std::vector<Value>();
  };
  if (operation.answer == Answer::not_found) return only_if(!exists, value);
  if (operation.answer == Answer::condition_failed) return only_if(exists && !is_expected, value);
  switch (operation.kind) {
    case Kind::get:
      return only_if(value == Value{operation.content, operation.label}, value);
    case Kind::put:
      return only_if(is_expected, {operation.content, operation.label});
    case Kind::remove:
      // A stale remove may have missed the current version, unless it named that version.
      if (operation.may_be_stale && operation.expected != value.content) return {value, Value()};
      return only_if(is_expected, {});
    case Kind::update:
      if (exists && is_expected) return {{value.content, operation.label}};
      return only_if(operation.may_be_stale, value);
  }
  return {};
}

// The search for an order. An operation with an unknown answer need not be part of it.
class Search {
 public:
  explicit Search(const std::vector<Operation>& operations) : operations_(operations) {}

  void begin(size_t index) {
    const Operation& operation = operations_[index];
    if (operation.answer != Answer::unknown) {
      running_.insert(index);
      return;
    }
    const auto first = first_alike_.try_emplace({operation.kind, operation.expected}, index).first;
    ++available_[first->second];
  }

  // Returns false if no order includes the operation.
  bool end(size_t index) {
    std::deque<std::pair<State, Counts>> queue;
    for (const auto& [state, alternatives] : states_) {
      for (const Counts& used : alternatives) queue.emplace_back(state, used);
    }
    States visited = std::exchange(states_, {});
    for (; !queue.empty(); queue.pop_front()) {
      auto& [state, used] = queue.front();
      if (state.placed.erase(index) > 0) {
        add(states_, state, used);
        continue;
      }
      for (auto& next : successors(state, used)) {
        if (add(visited, next.first, next.second)) queue.push_back(std::move(next));
      }
    }
    running_.erase(index);
    return !states_.empty();
  }

 private:
  struct State {
    Value value;
    std::set<size_t> placed;  // The running operations that have already taken effect.

    bool operator<(const State& other) const {
      return std::tie(value, placed) < std::tie(other.value, other.placed);
    }
  };
  // Numbers of interchangeable operations, by the index of the first of them.
  using Counts = std::map<size_t, int>;
  // For each state, the cheapest ways to reach it, in operations with an unknown answer.
  using States = std::map<State, std::vector<Counts>>;

  static int count_in(const Counts& counts, size_t index) {
    return counts.contains(index) ? counts.at(index) : 0;
  }

  static bool is_within(const Counts& smaller, const Counts& larger) {
    return std::ranges::all_of(
        smaller, [&](const auto& entry) { return entry.second <= count_in(larger, entry.first); });
  }

  // Adds a way to reach `state`. Returns false if a way that is at least as cheap is known.
  static bool add(States& states, const State& state, const Counts& used) {
    std::vector<Counts>& known = states[state];
    if (std::ranges::any_of(known, [&](const Counts& other) { return is_within(other, used); }))
      return false;
    std::erase_if(known, [&](const Counts& other) { return is_within(used, other); });
    known.push_back(used);
    return true;
  }

  std::vector<std::pair<State, Counts>> successors(const State& state, const Counts& used) const {
    std::vector<std::pair<State, Counts>> found;
    for (const size_t index : running_) {
      if (state.placed.contains(index)) continue;
      for (const Value& value : values_after(operations_[index], state.value))
        found.emplace_back(State{value, state.placed}, used).first.placed.insert(index);
    }
    for (const auto& [index, count] : available_) {
      if (count_in(used, index) == count) continue;
      // A content that has been replaced never returns, so a change that expects one cannot happen
      // twice. Counting it would only multiply the ways to reach every later state.
      const std::string expected = operations_[index].expected.value_or("");
      const bool is_counted = expected.empty() || expected == unseen;
      for (const Value& value : values_after(operations_[index], state.value)) {
        Counts& counts = found.emplace_back(State{value, state.placed}, used).second;
        if (is_counted) ++counts[index];
      }
    }
    return found;
  }

  const std::vector<Operation>& operations_;
  std::set<size_t> running_;
  std::map<std::pair<Kind, std::optional<std::string>>, size_t> first_alike_;
  Counts available_;
  States states_ = {{State(), {Counts()}}};
};

// Returns the end of the first up-to-date get that returned each value of `field`.
std::map<std::string, Time> first_seen(const std::vector<Operation>& history,
                                       std::string Operation::* field) {
  std::map<std::string, Time> times;
  for (const Operation& get : history) {
    if (get.kind != Kind::get || get.answer != Answer::success || get.may_be_stale) continue;
    Time& time = times.try_emplace(get.*field, get.ended).first->second;
    time = std::min(time, get.ended);
  }
  return times;
}

// Settles the unknown answers that a get has revealed, and makes the other failed puts alike.
std::vector<Operation> resolve_unknowns(std::vector<Operation> history) {
  const auto contents = first_seen(history, &Operation::content);
  const auto labels = first_seen(history, &Operation::label);
  std::set<std::string> unseen_contents;
  for (Operation& change : history) {
    const bool is_put = change.kind == Kind::put;
    if (change.answer != Answer::unknown || (!is_put && change.kind != Kind::update)) continue;
    const auto& seen = is_put ? contents : labels;
    if (const auto get = seen.find(is_put ? change.content : change.label); get != seen.end()) {
      change.answer = Answer::success;
      change.ended = std::max(change.begun, get->second);
    } else if (is_put) {
      unseen_contents.insert(std::exchange(change.content, unseen));
      change.label = unseen;
    }
  }
  for (Operation& change : history) {
    if (change.may_be_stale && (change.kind == Kind::put || change.answer == Answer::unknown))
      change.expected.reset();
    if (change.answer != Answer::condition_failed &&
        unseen_contents.contains(change.expected.value_or("")))
      change.expected = unseen;
  }
  return history;
}

// Returns false if the operation can neither contradict nor explain another one.
bool matters(const Operation& operation) {
  if (operation.answer == Answer::unknown)
    return operation.kind == Kind::put || operation.kind == Kind::remove;
  return !operation.may_be_stale ||
         (operation.kind != Kind::get && operation.answer == Answer::success);
}

std::string describe(const Operation& operation) {
  constexpr std::array kinds = {"get", "put", "remove", "update"};
  constexpr std::array answers = {"success", "not found", "condition failed", "unknown"};
  const auto seconds = [](Time time) { return (time.time_since_epoch() / 1us) / 1e6; };
  return fmt::format("{:.3f} to {:.3f}: {} '{}' '{}'{}: {}{}\n", seconds(operation.begun),
                     seconds(operation.ended), kinds.at(static_cast<size_t>(operation.kind)),
                     operation.content, operation.label,
                     operation.expected ? " on '" + *operation.expected + "'" : "",
                     answers.at(static_cast<size_t>(operation.answer)),
                     operation.may_be_stale ? ", perhaps stale" : "");
}

// Describes `culprit`, the operations that began last before `time`, and any earlier ones that
// involve the same content.
std::string report(const std::vector<Operation>& history, const Operation& culprit, Time time) {
  std::multimap<Time, const Operation*> earlier;
  for (const Operation& operation : history) {
    if (operation.begun <= time) earlier.emplace(operation.begun, &operation);
  }
  std::string text = "no order explains " + describe(culprit) + "It follows:\n";
  size_t left = earlier.size();
  for (const auto& [begun, operation] : earlier) {
    const bool is_related = !culprit.content.empty() && (operation->content == culprit.content ||
                                                         operation->expected == culprit.content);
    if (--left < operations_shown || is_related) text += describe(*operation);
  }
  return text;
}

// Returns a get whose content no put has tried to store, or null. Not even a stale get may do that.
const Operation* find_invented_content(const std::vector<Operation>& history) {
  std::set<std::string> stored;
  for (const Operation& put : history) {
    if (put.kind == Kind::put) stored.insert(put.content);
  }
  const auto found = std::ranges::find_if(history, [&](const Operation& get) {
    return get.kind == Kind::get && get.answer == Answer::success && !stored.contains(get.content);
  });
  return found == history.end() ? nullptr : &*found;
}

}  // namespace

std::string find_violation(const std::vector<Operation>& history) {
  if (const Operation* get = find_invented_content(history))
    return report(history, *get, get->ended);

  const std::vector<Operation> operations = resolve_unknowns(history);
  // Starts sort before ends, so operations that meet in one instant count as concurrent.
  std::set<std::tuple<Time, bool, size_t>> events;
  for (size_t index = 0; index < operations.size(); ++index) {
    const Operation& operation = operations[index];
    if (!matters(operation)) continue;
    events.emplace(operation.begun, false, index);
    if (operation.answer != Answer::unknown) events.emplace(operation.ended, true, index);
  }
  Search search(operations);
  for (const auto& [time, is_end, index] : events) {
    if (!is_end) {
      search.begin(index);
    } else if (!search.end(index)) {
      return report(history, history[index], time);
    }
  }
  return "";
}

}  // namespace mendcast::linearizability
