//! DNS Stateful Operations (RFC 8490), as far as subscribing needs them.

use hickory_proto::op::Query;
use hickory_proto::rr::{Name, RecordType};
use hickory_proto::serialize::binary::BinEncodable;

use super::Channel;

/// ID 1 and opcode DSO (RFC 8490 §5.4).
const REQUEST_HEADER: [u8; 12] = [0, 1, 0x30, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const SUBSCRIBE: [u8; 2] = [0, 0x40];

impl Channel {
    /// Sends a request with one TLV, which must be granted.
    #[track_caller]
    pub fn request(&mut self, kind: [u8; 2], value: &[u8]) {
        let length = (value.len() as u16).to_be_bytes();
        self.send(&[&REQUEST_HEADER[..], &kind, &length, value].concat()).unwrap();
        assert_eq!(self.receive().unwrap()[..4], [0, 1, 0xb0, 0], "the response is NOERROR");
    }

    #[track_caller]
    pub fn subscribe(&mut self, owner: Name, rtype: RecordType) {
        self.request(SUBSCRIBE, &Query::query(owner, rtype).to_bytes().unwrap());
    }
}
