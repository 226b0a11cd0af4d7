#include "controller/standby/etcd_transport.h"

#include <curl/curl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <array>

#include "common/base/units.h"

namespace mendcast::etcd {
namespace {

constexpr size_t max_reply_bytes = 64 * MiB;
// The most of a request that waits in libcurl, and again in the kernel. Bytes count as sent once
// the kernel has them, so with more, a slow upload would look like a member that does not answer.
constexpr int max_queued_bytes = 16 * KiB;
constexpr int progress_check_ms = 50;

// The write callback for libcurl. Returning 0 aborts a reply that is too large.
size_t append_reply(char* bytes, size_t /*one*/, size_t count, void* into) {
  auto& reply = *static_cast<std::string*>(into);
  return reply.append(bytes, count).size() <= max_reply_bytes ? count : 0;
}

int limit_send_queue(void* /*context*/, curl_socket_t socket, curlsocktype /*purpose*/) {
  setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &max_queued_bytes, sizeof max_queued_bytes);
  return CURL_SOCKOPT_OK;
}

// Returns a number that changes whenever the request connects, or sends or receives something.
curl_off_t progress_of(CURL* easy) {
  curl_off_t sum = 0;
  for (const CURLINFO counter : {CURLINFO_CONNECT_TIME_T, CURLINFO_APPCONNECT_TIME_T,
                                 CURLINFO_SIZE_UPLOAD_T, CURLINFO_SIZE_DOWNLOAD_T}) {
    curl_off_t value = 0;
    curl_easy_getinfo(easy, counter, &value);
    sum += value;
  }
  return sum;
}

// In TLS 1.3, a server's alert about the client's certificate arrives after the handshake, so
// libcurl reports it as an ordinary failure to receive.
bool is_tls_failure(CURLcode code, std::string_view problem) {
  return code == CURLE_PEER_FAILED_VERIFICATION || code == CURLE_SSL_CERTPROBLEM ||
         code == CURLE_SSL_CACERT_BADFILE || problem.find(" alert ") != std::string::npos;
}

}  // namespace

Error unreachable(std::string_view url, std::string_view problem) {
  return fail(ErrorKind::unavailable, "etcd has no quorum, or cannot be reached ({}: {})", url,
              problem);
}

Transport::Transport(const Credentials& credentials)
    : multi_(nullptr, [](void* multi) { curl_multi_cleanup(multi); }),
      easy_(nullptr, curl_easy_cleanup) {
  static const CURLcode initialised = curl_global_init(CURL_GLOBAL_DEFAULT);
  multi_.reset(curl_multi_init());
  easy_.reset(curl_easy_init());
  REQUIRE(initialised == CURLE_OK && multi_ && easy_);
  CURL* easy = easy_.get();
  curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(easy, CURLOPT_PROXY, "");
  curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, CURL_HTTP_VERSION_1_1);
  curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, append_reply);
  curl_easy_setopt(easy, CURLOPT_SOCKOPTFUNCTION, limit_send_queue);
  curl_easy_setopt(easy, CURLOPT_UPLOAD_BUFFERSIZE, long{max_queued_bytes});
  // After a timeout, do not wait for a slow DNS lookup to finish.
  curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L);
  // Read the system's authorities for each connection. They would otherwise be cached for a day.
  curl_easy_setopt(easy, CURLOPT_CA_CACHE_TIMEOUT, 0L);
  for (auto [option, pem] : {std::pair{CURLOPT_CAINFO_BLOB, credentials.ca},
                             {CURLOPT_SSLCERT_BLOB, credentials.certificate},
                             {CURLOPT_SSLKEY_BLOB, credentials.key}}) {
    curl_blob blob{pem.data(), pem.size(), CURL_BLOB_COPY};
    if (!pem.empty()) curl_easy_setopt(easy, option, &blob);
  }
  if (credentials.ca.empty()) return;
  curl_easy_setopt(easy, CURLOPT_CAINFO, nullptr);
  curl_easy_setopt(easy, CURLOPT_CAPATH, nullptr);
}

Result<Transport::Reply> Transport::post(const std::string& url, const std::string& body,
                                         const std::string& token, Duration timeout,
                                         const std::stop_token& stop) {
  Reply reply;
  std::array<char, CURL_ERROR_SIZE> details{};
  // libcurl omits a header that has no value.
  const std::unique_ptr<curl_slist, void (*)(curl_slist*)> headers(
      curl_slist_append(nullptr, ("Authorization: " + token).c_str()), curl_slist_free_all);
  CURL* easy = easy_.get();
  curl_easy_setopt(easy, CURLOPT_URL, url.c_str());
  curl_easy_setopt(easy, CURLOPT_HTTPHEADER, headers.get());
  curl_easy_setopt(easy, CURLOPT_POSTFIELDS, body.data());
  curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE, static_cast<long>(body.size()));
  curl_easy_setopt(easy, CURLOPT_WRITEDATA, &reply.body);
  curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, details.data());
  curl_multi_add_handle(multi_.get(), easy);
  const Result<int> completed = await_completion(timeout, stop);
  curl_multi_remove_handle(multi_.get(), easy);
  curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, nullptr);

  const std::string member = url.substr(0, url.find("/v3/"));
  if (!completed) return unreachable(member, completed.error().message);
  const auto code = static_cast<CURLcode>(*completed);
  curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &reply.status);
  if (code == CURLE_OK) return reply;
  const std::string problem = details[0] != 0 ? details.data() : curl_easy_strerror(code);
  if (!is_tls_failure(code, problem)) return unreachable(member, problem);
  return fail(ErrorKind::denied,
              "TLS with etcd failed: {}; check --etcd-ca, --etcd-cert and --etcd-key ({})", problem,
              member);
}

// Runs the request, and returns its CURLcode. libcurl's own limits do not serve here: they either
// bound the total time, or average the speed over several seconds.
Result<int> Transport::await_completion(Duration timeout, const std::stop_token& stop) {
  curl_off_t progress = 0;
  for (Time deadline = Clock::now() + timeout; !stop.stop_requested();) {
    int count = 0;
    curl_multi_perform(multi_.get(), &count);
    if (const CURLMsg* done = curl_multi_info_read(multi_.get(), &count)) return done->data.result;
    const curl_off_t latest = progress_of(easy_.get());
    if (std::exchange(progress, latest) != latest) deadline = Clock::now() + timeout;
    if (Clock::now() >= deadline)
      return fail(ErrorKind::unavailable, "no answer for {}", format_duration(timeout));
    curl_multi_poll(multi_.get(), nullptr, 0, progress_check_ms, nullptr);
  }
  return fail(ErrorKind::unavailable, "the request was cancelled");
}

}  // namespace mendcast::etcd
