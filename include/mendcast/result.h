// Error handling. Expected failures are returned as values. Mendcast throws no exceptions, except
// when memory runs out.
#pragma once

#include <string>
#include <utility>
#include <variant>

namespace mendcast {

/// Classifies a failure, so that a caller can decide how to react. The numbers are stable, and
/// later releases may add more.
enum class ErrorKind {
  invalid = 1,           ///< The request is not valid, so retrying it will not help.
  not_found = 2,         ///< There is no such object, node or file.
  corrupt = 3,           ///< The data exists, but failed an integrity check.
  unavailable = 4,       ///< A peer is down, slow or busy. Trying again may help.
  denied = 5,            ///< The cluster key or the data key does not match.
  conflict = 6,          ///< The request contradicts the cluster's state.
  no_space = 7,          ///< A disk is full.
  io = 8,                ///< An operating system call failed.
  condition_failed = 9,  ///< A Condition did not hold, and nothing was changed.
  locked = 10,           ///< A retention period or a legal hold protects the object.
  over_quota = 11,       ///< The put would take the bucket over its quota.
};

struct Error {
  ErrorKind kind;
  std::string message;  ///< One human-readable line with the cause and any remedy.
};

/// Holds either a T or an Error, and converts to true if it holds a T. It is a bug to access the
/// value of a failed Result, or the error of a successful one.
template <typename T = void>
class [[nodiscard]] Result {
 public:
  Result(T value) : state_(std::in_place_index<0>, std::move(value)) {}
  Result(Error error) : state_(std::in_place_index<1>, std::move(error)) {}

  explicit operator bool() const { return state_.index() == 0; }
  T& operator*() & { return std::get<0>(state_); }
  const T& operator*() const& { return std::get<0>(state_); }
  T operator*() && { return std::get<0>(std::move(state_)); }
  T* operator->() { return &std::get<0>(state_); }
  const T* operator->() const { return &std::get<0>(state_); }
  const Error& error() const { return std::get<1>(state_); }

 private:
  std::variant<T, Error> state_;
};

/// The result of an operation that returns no value. A default-constructed Result means success.
template <>
class [[nodiscard]] Result<void> {
 public:
  Result() = default;
  Result(Error error) : state_(std::move(error)) {}

  explicit operator bool() const { return state_.index() == 0; }
  void operator*() const { static_cast<void>(std::get<0>(state_)); }
  const Error& error() const { return std::get<1>(state_); }

 private:
  std::variant<std::monostate, Error> state_;
};

}  // namespace mendcast
