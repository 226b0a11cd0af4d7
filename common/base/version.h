// The version of this build, and of the protocol that it speaks.
#pragma once

#include <cstdint>

namespace mendcast {

/// Returns the release's version, such as "1.1.0".
const char* release_version();

/// Nodes announce their protocol version when they join, and controllers when asked for their role.
/// A daemon accepts the requests of every earlier version, and sends a peer only the requests that
/// the peer's version knows.
namespace protocol {
/// The first release.
inline constexpr uint32_t initial = 1;
/// Adds epochs, standby controllers, conditional changes, and moves between groups.
inline constexpr uint32_t epochs = 2;
/// Adds the requests Probe, AwaitWrite, `await_removals`, `list_uploads` and `forget_group`.
inline constexpr uint32_t explicit_requests = 3;
/// Repair jobs can resume inside an object, report on each link, and use any node as a relay.
inline constexpr uint32_t resumable_repair = 3;
/// Adds the request Maintenance, and nodes send fewer heartbeats when they are told to.
inline constexpr uint32_t idle_heartbeats = 3;
/// Adds shared connections, reads of single rows, copies within a group, and `required_names`.
inline constexpr uint32_t local_copies = 3;
inline constexpr uint32_t required_names = 3;
/// A node can run the repair jobs of several groups at once, and so may hold several slots.
inline constexpr uint32_t concurrent_jobs = 3;

/// Adds bucket settings, versions, locks and encrypted objects.
inline constexpr uint32_t protection = 3;

inline constexpr uint32_t current = explicit_requests;
}  // namespace protocol

/// The version assumed for a peer that announces none. The releases with protocols 1 and 2 do not
/// announce a version, and both print this one for --version.
inline constexpr const char* unannounced_version = "1.0.0";

}  // namespace mendcast
