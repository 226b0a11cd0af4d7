// A headless Chromium browser for tests, driven over WebDriver.
#pragma once

#include "tests/support/cluster.h"

namespace mendcast {

class Browser {
 public:
  Browser();
  ~Browser();

  void open(const std::string& url) const;
  /// Evaluates a JavaScript expression on the page, and returns its value.
  Json evaluate(const std::string& expression) const;
  /// Returns the visible text of the first element that matches `selector`, or "" if it is hidden
  /// or absent.
  std::string text(const std::string& selector) const;
  void await_text(const std::string& selector, const std::string& expected) const;
  /// Sets the window's width in pixels, and the colour scheme ("light" or "dark").
  void emulate(int width, const std::string& colour_scheme) const;
  /// Saves a PNG image of the whole page.
  void screenshot(const std::string& path) const;

 private:
  Json post(const std::string& path, const Json& body) const;
  Json command_chromium(const std::string& name, const Json& parameters) const;

  Scratch profile_;
  Job driver_;
  std::string session_;
};

}  // namespace mendcast
