//! Connections between partners: dialling, and reading what comes.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use rustls::{ConnectionCommon, ProtocolVersion};

use super::shared::Shared;
use crate::client::tls::{self, Stream};
use crate::partners::message::Decoder;
use crate::partners::{ALPN, EXPORTER};
use crate::push::ConnectionId;

pub async fn dial(address: SocketAddr) -> io::Result<(Stream, [u8; 32])> {
    let stream = tls::handshake(address, Some(ALPN)).await?;
    let binding =
        binding(stream.get_ref().1).ok_or_else(|| io::Error::other("it is no hub, or one without partners"))?;
    Ok((stream, binding))
}

/// What a proof is bound to, if a TLS session is for the partners' protocol. Before TLS 1.3 a machine in the middle can
/// make two sessions export the same.
pub fn binding<Side>(session: &ConnectionCommon<Side>) -> Option<[u8; 32]> {
    let is_ours = session.alpn_protocol() == Some(ALPN) && session.protocol_version() == Some(ProtocolVersion::TLSv1_3);
    is_ours.then(|| session.export_keying_material([0; 32], EXPORTER, None).ok()).flatten()
}

/// False if nothing more is to be read.
pub async fn take(shared: &Arc<Shared>, id: ConnectionId, decoder: &mut Decoder, message: &[u8]) -> bool {
    let config = shared.hub.read().site().config.clone();
    let decoded = if decoder.is_laborious(message) {
        let (mut lent, message) = (std::mem::take(decoder), message.to_vec());
        let checking = tokio::task::spawn_blocking(move || (lent.read(&message, &config.srp), lent));
        let Ok((decoded, lent)) = checking.await else { return false };
        *decoder = lent;
        decoded
    } else {
        decoder.read(message, &config.srp)
    };
    shared.edit(|hub, now| hub.handle_partner(id, decoded, now))
}
