// The bounds that matter beyond one file. docs/promises.md repeats those that users meet.
#pragma once

#include <chrono>
#include <cstddef>

namespace mendcast {

using Clock = std::chrono::steady_clock;
using Time = Clock::time_point;
using Duration = Clock::duration;
using namespace std::chrono_literals;

inline constexpr size_t KiB = 1024;
inline constexpr size_t MiB = 1024 * KiB;
inline constexpr size_t GiB = 1024 * MiB;

namespace limits {

// What users hand in.
inline constexpr size_t name_bytes = 1024;
inline constexpr size_t bucket_name_bytes = 63;
inline constexpr size_t node_name_bytes = 64;
inline constexpr size_t metadata_bytes = 8 * KiB;  // with the tags
inline constexpr size_t metadata_entries = 128;
inline constexpr size_t content_header_bytes = 2 * KiB;
inline constexpr size_t tags = 10;
inline constexpr size_t tag_key_characters = 128;
inline constexpr size_t tag_value_characters = 256;
inline constexpr size_t cors_bytes = 8 * KiB;
inline constexpr size_t settings_file_bytes = 64 * KiB;
inline constexpr size_t nodes = 1024;

// Codes. A stripe is the unit of memory, and the planner's work grows with both of the others.
inline constexpr int slots = 32;
inline constexpr int capacity_packets = 256;
inline constexpr size_t packet_bytes = 16 * KiB;
inline constexpr size_t min_packet_bytes = 2 * KiB;  // for a writer that is short of memory
inline constexpr size_t coded_stripe_bytes = 2 * MiB;

// Connections.
inline constexpr size_t message_bytes = 16 * MiB;
inline constexpr size_t bulk_bytes = 4 * MiB;
inline constexpr size_t connections = 2048;
inline constexpr size_t long_puts = connections * 3 / 4;  // at one node
inline constexpr int unsent_socket_bytes = 512 * KiB;     // that the kernel keeps for a slow reader
inline constexpr size_t handshakes = 128;
inline constexpr int handshakes_per_peer = 2;  // that one client has under way
inline constexpr size_t pooled_connections_per_peer = 32;
inline constexpr uint64_t records_per_key = 1 << 20;  // a twentieth of what AES-GCM allows
inline constexpr Duration dns_timeout = 8s;           // time for the second name server to be asked
inline constexpr Duration connect_timeout = 3s;
inline constexpr Duration handshake_timeout = 5s;
inline constexpr Duration call_timeout = 30s;
inline constexpr Duration idle_timeout = 10min;

// Puts stop short of filling a disk, so that deletes can still be recorded.
inline constexpr size_t disk_reserve_bytes = 6 * MiB;
inline constexpr size_t disk_reserve_files = 8;
inline constexpr size_t store_reserve_bytes = 2 * MiB;
inline constexpr size_t full_disk_bytes = 2 * MiB;  // with less room, a disk is called full

// Sick and slow nodes.
inline constexpr Duration disk_probe_interval = 1s;
inline constexpr Duration disk_timeout = 5s;
inline constexpr Duration reach_check_interval = 2s;
inline constexpr int reach_checks_per_second = 8;  // in all, as each is a handshake
inline constexpr Duration slow_node_penalty_time = 1min;

// Shards.
inline constexpr size_t small_shard_bytes = 16 * KiB;  // of rows; a larger one has a file
inline constexpr size_t open_pending_shards = 16;      // of one batch

// Listings and the ledger.
inline constexpr size_t shared_commit_changes = 32;
inline constexpr size_t page_entries = 1000;
inline constexpr size_t inventory_page_entries = 32768;
inline constexpr Duration tombstone_age = 1h;
inline constexpr int epoch_shift = 40;  // which leaves 2^24 epochs, of 2^40 changes each

// Standby controllers.
inline constexpr Duration lease_time = 4s;
inline constexpr Duration failover_timeout = 12s;  // how long a client waits for a leader
inline constexpr size_t log_part_bytes = 256 * KiB;
inline constexpr size_t min_log_bytes = 4 * MiB;
inline constexpr size_t max_log_bytes = 64 * MiB;

// Puts and gets.
inline constexpr size_t put_batch_objects = 256;
inline constexpr size_t put_queue_bytes = 512 * KiB;
inline constexpr size_t all_put_queues_bytes = 32 * MiB;  // of one client
inline constexpr size_t shared_put_bytes = 128 * KiB;     // a larger object has a ticket of its own
inline constexpr Duration shared_put_time = 1s;  // that one waits behind a batch that is stuck
inline constexpr size_t pending_puts = 65536;
inline constexpr Duration put_lease = 20s;
inline constexpr Duration put_lag_time = 600ms;
inline constexpr Duration put_stall_time = 3s;
inline constexpr Duration put_resume_time = 15s;
inline constexpr size_t broadcast_ahead_bytes = 1 * MiB;
inline constexpr Duration broadcast_start_time = 1s;  // for a node to show that it hears the writer
inline constexpr Duration broadcast_stall_time = 6s;
inline constexpr Duration pending_shard_expiry = 1h;
inline constexpr Duration ledger_timeout = 5s;
inline constexpr Duration read_hedge_time = 300ms;
inline constexpr Duration read_lag_time = 300ms;
inline constexpr Duration read_stall_time = 1s;
inline constexpr Duration read_open_time = 6s;
inline constexpr size_t read_leases = 65536;
inline constexpr Duration read_lease = 20s;
inline constexpr Duration read_renewal_interval = 2s;
inline constexpr int conditional_tries = 64;  // while others change the same name

// Multipart uploads.
inline constexpr uint32_t upload_parts = 10000;
inline constexpr size_t min_part_bytes = 5 * MiB;

// HTTP.
inline constexpr size_t http_header_bytes = 32 * KiB;
inline constexpr Duration http_header_timeout = 20s;
inline constexpr Duration http_stall_timeout = 60s;
inline constexpr size_t dashboard_connections = 64;
inline constexpr size_t dashboard_rounds = 20;
inline constexpr size_t gateway_connections = 2048;
inline constexpr size_t gateway_transfers = 1024;  // large ones
inline constexpr size_t dashboard_readers = 4;
inline constexpr size_t gateway_readers = 12;
inline constexpr size_t gateway_writers = 24;
inline constexpr size_t gateway_uploaders = 12;
inline constexpr size_t gateway_memory_soft_limit =
    64 * MiB;  // beyond that, uploads get short stripes
inline constexpr size_t gateway_memory_bytes = 1 * GiB;
inline constexpr size_t xml_body_bytes = 4 * MiB;
inline constexpr Duration signature_skew = 15min;

// Repair.
inline constexpr size_t batch_objects = 512;
inline constexpr size_t min_batch_bytes = 128 * MiB;
inline constexpr size_t max_batch_bytes = 1 * GiB;
inline constexpr Duration quick_batch_time = 2s;
inline constexpr Duration jumbo_retry_time = 1h;
inline constexpr Duration probe_time = 2s;
inline constexpr Duration jumbo_probe_time = 500ms;
inline constexpr size_t max_burst_bytes = 4 * MiB;
inline constexpr Duration burst_time = 400ms;
inline constexpr Duration batch_stall_time = 5s;
inline constexpr Duration progress_interval = 250ms;
inline constexpr Duration job_control_interval = 1s;
inline constexpr Duration job_orphan_time = 10s;
inline constexpr size_t job_window_bytes = 16 * MiB;
inline constexpr size_t rounds_kept = 1000;
inline constexpr size_t names_reported = 100;

// Moves between groups.
inline constexpr size_t move_batch_bytes = 32 * MiB;
inline constexpr Duration move_pause_time = 1min;  // for repair, before a batch is given up

}  // namespace limits
}  // namespace mendcast
