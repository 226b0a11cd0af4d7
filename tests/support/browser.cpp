#include "tests/support/browser.h"

namespace mendcast {
namespace {

const std::string driver_url = "http://127.0.0.1:9515";

}  // namespace

// The driver runs in its own PID namespace, so all of Chromium's processes exit when it does.
Browser::Browser()
    : driver_({"env", "HOME=" + profile_.path(), "TMPDIR=" + profile_.path(), "unshare", "--pid",
               "--mount-proc", "--kill-child", "chromedriver", "--port=9515"}) {
  eventually("the driver listens", [] { return run(curl({driver_url + "/status"})).status == 0; });
  const Words flags = {"--headless",        "--no-sandbox",      "--disable-gpu",
                       "--no-proxy-server", "--hide-scrollbars", "--disable-background-networking"};
  session_ = "/session/" +
             post("/session",
                  {{"capabilities",
                    {{"alwaysMatch", {{"goog:chromeOptions", {{"args", flags}}}}}}}})["sessionId"]
                 .get<std::string>();
}

Browser::~Browser() { run(curl({"--request", "DELETE", driver_url + session_})); }

Json Browser::post(const std::string& path, const Json& body) const {
  return Json::parse(output_of(
      curl({"--fail-with-body", "--data", body.dump(), driver_url + session_ + path})))["value"];
}

Json Browser::command_chromium(const std::string& name, const Json& parameters) const {
  return post("/goog/cdp/execute", {{"cmd", name}, {"params", parameters}});
}

void Browser::open(const std::string& url) const { post("/url", {{"url", url}}); }

Json Browser::evaluate(const std::string& expression) const {
  return post("/execute/sync", {{"script", "return " + expression}, {"args", Json::array()}});
}

std::string Browser::text(const std::string& selector) const {
  return evaluate(fmt::format(
      "[document.querySelector({})].map((e) => e?.checkVisibility() ? e.innerText : '')[0]",
      Json(selector).dump()));
}

void Browser::await_text(const std::string& selector, const std::string& expected) const {
  eventually(selector + " says " + expected,
             [&] { return text(selector).find(expected) != std::string::npos; });
}

void Browser::emulate(int width, const std::string& colour_scheme) const {
  command_chromium(
      "Emulation.setDeviceMetricsOverride",
      {{"width", width}, {"height", 600}, {"deviceScaleFactor", 1.5}, {"mobile", false}});
  command_chromium(
      "Emulation.setEmulatedMedia",
      {{"features", Json::array({{{"name", "prefers-color-scheme"}, {"value", colour_scheme}}})}});
}

void Browser::screenshot(const std::string& path) const {
  const Json whole = evaluate(
      "{x: 0, y: 0, width: innerWidth, height: document.documentElement.scrollHeight, scale: 1}");
  spit(profile_ / "picture",
       command_chromium("Page.captureScreenshot",
                        {{"captureBeyondViewport", true}, {"clip", whole}})["data"]);
  spit(path, output_of({"base64", "--decode", profile_ / "picture"}));
}

}  // namespace mendcast
