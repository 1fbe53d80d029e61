//! Forwarding.

pub mod resolv_conf;
