//! One query, from its admission to its reply.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::forwarder::{Forwarder, Pending};
use super::multi_type;
use super::permits::Permit;
use super::request::Request;
use crate::wire::{Query, Transport, Type};

/// Of RFC 10029. Further ones are left unlisted, for the requester to ask about by themselves.
const MAX_EXTRA_TYPES: usize = 3;
/// How long the other types may hold up the answer for the first.
const GRACE: Duration = Duration::from_secs(1);

pub struct Forwarding {
    query: Query,
    transport: Transport,
    permit: Arc<Permit>,
    primary: Pending,
    /// Few upstreams know the option that asks for them, so each is looked up by itself.
    extras: Vec<(Type, Pending)>,
}

impl Forwarding {
    pub(super) fn new(
        forwarder: &Arc<Forwarder>,
        permit: Arc<Permit>,
        query: Query,
        request: Request,
        transport: Transport,
    ) -> Self {
        let extra =
            |rtype: &Type| Some((*rtype, forwarder.join(Request::Lookup(request.as_lookup()?.with_type(*rtype)))));
        let extras = query.extra_types.iter().take(MAX_EXTRA_TYPES).filter_map(extra).collect();
        Self { query, transport, permit, primary: forwarder.join(request), extras }
    }

    /// It fits the requester's limit. Others may be waiting for the same flight, so do not put this off.
    pub async fn reply(mut self) -> Vec<u8> {
        self.primary.launch(&self.permit, self.transport);
        self.extras.iter_mut().for_each(|(_, extra)| extra.launch(&self.permit, self.transport));
        let primary = self.primary.reply().await;
        let mut extras = Vec::new();
        let deadline = Instant::now() + GRACE;
        for (rtype, extra) in self.extras.iter().filter(|_| primary.is_good()) {
            let reply = timeout_at(deadline, extra.reply()).await.ok();
            extras.extend(reply.and_then(|reply| Some((*rtype, reply.as_answer()?.clone()))));
        }
        let joined =
            primary.as_answer().and_then(|first| multi_type::join(&self.query, first, &extras, self.transport));
        joined.unwrap_or_else(|| primary.to_message(&self.query, self.transport))
    }
}
