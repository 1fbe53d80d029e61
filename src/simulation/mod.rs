//! Hubs, devices and clients on virtual links, in virtual time.
//!
//! `world` is the harness. Every other module here is tests, named after behaviour, with the ids of
//! `docs/conformance.md` in comments.

mod world;

mod registration;
