// A bucket's CORS rules, which say which web origins may send which requests to the bucket.
#pragma once

#include "common/http/exchange.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {

class CorsRules {
 public:
  /// Parses and validates a CORSConfiguration document.
  static Result<CorsRules> parse(const std::string& xml);
  /// Returns the rules as a CORSConfiguration document. Elements that `parse` ignored are omitted.
  XmlDocument document() const;

  /// Returns the Access-Control-* response headers from the first rule that allows the request, or
  /// no headers if no rule does. `request_headers` is a comma-separated list of header names.
  http::Headers allow(const std::string& origin, const std::string& method,
                      const std::string& request_headers = "") const;

 private:
  // Maps the name of each XML element in a rule to its values.
  using Rule = std::map<std::string, std::vector<std::string>>;

  std::vector<Rule> rules_;
};

}  // namespace mendcast::s3
