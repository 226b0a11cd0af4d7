// The thin driver between the stream machines and the sockets: it seals, sends, opens, sorts
// and counts datagrams.
#pragma once

#include <atomic>
#include <map>

#include "common/multicast/receiver.h"
#include "common/multicast/sender.h"
#include "common/multicast/udp.h"

namespace mendcast::multicast {

/// Datagrams that were dropped, by cause.
struct Drops {
  std::atomic<uint64_t> foreign = 0;   ///< Not of any stream that is open here.
  std::atomic<uint64_t> forged = 0;    ///< Failed authentication.
  std::atomic<uint64_t> replayed = 0;  ///< Seen before.
};

/// What marks and seals one stream. The sender makes it, and never uses it for another.
struct Channel {
  uint32_t id;
  std::string key;

  static Channel make();
};

/// One thread. The sockets and `drops` must outlive it.
class Driver {
 public:
  /// Everything is sent from `own`. `group` is null where no multicast is to be heard.
  Driver(UdpSocket& own, UdpSocket* group, Drops& drops)
      : own_(own), group_(group), drops_(drops) {}

  Sender& add_sender(const Channel& channel, StreamShape shape, int receivers, Address to);
  /// `number` is this receiver's place among the sender's.
  Receiver& add_receiver(const Channel& channel, Receiver receiver, int number, Address sender);

  /// Takes in what has arrived. False if nothing had.
  bool receive();
  /// Sends all that is due. Gives the time at which more will be.
  Result<Time> transmit();
  /// Whether a receiver has had a datagram since the last call.
  bool has_heard_data() { return std::exchange(heard_data_, false); }
  int own_fd() const { return own_.fd(); }
  int group_fd() const { return group_ != nullptr ? group_->fd() : -1; }

  /// What the sockets took, packet headers included.
  uint64_t wire_bytes() const { return wire_bytes_; }

 private:
  struct Outbound {
    Sender sender;
    Cipher cipher;
    Address to;
  };
  struct Inbound {
    Receiver receiver;
    Cipher cipher;
    Address sender;
    uint8_t party;
    uint32_t reports = 0;
  };

  void deliver(ByteSpan datagram);
  void queue(Cipher& cipher, const Header& header, ByteView payload, Address to);
  void flush();

  UdpSocket& own_;
  UdpSocket* group_;
  Drops& drops_;
  std::map<uint32_t, Outbound> outbound_;
  std::map<uint32_t, Inbound> inbound_;

  Bytes queued_;  // sealed datagrams of one size, for one address
  size_t queued_size_ = 0;
  Address queued_to_;
  bool heard_data_ = false;
  uint64_t wire_bytes_ = 0;
  uint32_t highest_counter_ = 0;
};

}  // namespace mendcast::multicast
