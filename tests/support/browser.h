// Headless Chromium, driven over WebDriver.
#pragma once

#include "tests/support/cluster.h"

namespace mendcast {

class Browser {
 public:
  Browser();
  ~Browser();

  void open(const std::string& url) const;
  /// What a JavaScript expression gives on the page.
  Json evaluate(const std::string& expression) const;
  /// The text that a person sees in the first element that `selector` finds.
  std::string text(const std::string& selector) const;
  void await_text(const std::string& selector, const std::string& words) const;
  void emulate(int width, const std::string& colour_scheme) const;
  /// A picture of the whole page.
  void screenshot(const std::string& path) const;

 private:
  Json post(const std::string& path, const Json& body) const;
  Json command_chromium(const std::string& name, const Json& parameters) const;

  Scratch profile_;
  Job driver_;
  std::string session_;
};

}  // namespace mendcast
