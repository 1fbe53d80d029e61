//! Hubs, devices and clients on virtual links, in virtual time.
//!
//! `world` is the harness. Every other module here is tests, named after behaviour.

mod world;

mod awkward_devices;
mod browse_domains;
mod bystanders;
mod caching;
mod conflicts;
mod crowds;
mod devices;
mod foreign_names;
mod model;
mod partners;
mod properties;
mod proxying;
mod push;
mod recordings;
mod registration;
mod responding;
mod restarts;
mod secondaries;
mod sessions;
mod sharing;
mod special_names;
mod validation;
mod visibility;
mod weeks;
mod zones;
