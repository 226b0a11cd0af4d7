// Text helpers for the S3 protocol: percent-encoding, lists of names, and dates.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/base/crypto.h"

namespace mendcast::s3 {

/// Decodes %XX escapes. Returns std::nullopt if an escape is malformed.
std::optional<std::string> percent_decode(std::string_view text);
/// Escapes every byte except RFC 3986's unreserved characters and the characters in `unescaped`.
std::string percent_encode(std::string_view bytes, std::string_view unescaped = "");

/// Returns true if `name` is in the space-separated `list`. An entry that ends in "*" matches every
/// name with that prefix.
bool matches_list(std::string_view name, std::string_view list);

/// Parses a time such as "20260131T093000Z", or an HTTP date, into Unix seconds.
std::optional<int64_t> parse_date(const std::string& text);
/// Formats a time as "2026-01-31T09:30:00.000Z". As in S3, it is truncated to whole seconds, so
/// that it agrees with the HTTP date.
std::string xml_date(int64_t unix_ms);

/// Parses a time such as "2026-01-31T09:30:00.25Z" or "2026-01-31T10:30:00+01:00" into Unix
/// milliseconds, rounding down.
std::optional<int64_t> parse_xml_date(const std::string& text);

/// Like `xml_date`, but keeps the milliseconds.
std::string exact_xml_date(int64_t unix_ms);

}  // namespace mendcast::s3
