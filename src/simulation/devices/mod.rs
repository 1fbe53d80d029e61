//! Devices, their history, and why clients cannot find them.

mod agreement;
mod history;
mod list;
mod why;

use super::world::*;
use crate::base::{LinkId, Time};
use crate::hub::DeviceQuestions;
use crate::hub::status::{DeviceStatus, ServiceStatus};
use crate::hub::why::{Finding, Lookup, Why, WhyRequest};
use crate::wire::{Record, Type};

/// One host with several services, each with its TXT strings.
fn device(net: Net, host: u16, services: &[(&str, &[&str])]) -> Responder {
    let mut records: Vec<Record> = Vec::new();
    for (instance, txt) in services {
        let with_txt = |record: Record| match record.rtype {
            Type::TXT => Record::from_strings(record.name, record.ttl, *txt).unwrap(),
            _ => record,
        };
        let more: Vec<Record> = Responder::service(net, host, instance).records.into_iter().map(with_txt).collect();
        records.retain(|record| !more.contains(record));
        records.extend(more);
    }
    Responder::new(net, host, records)
}

fn printer() -> Responder {
    let txt: &[&str] = &["ty=Laser 400", "usb_MFG=Acme", "adminurl=http://device-20.local./admin"];
    device(IOT, 20, &[("Office._ipp._tcp", txt), ("Office._printer._tcp", txt), ("Office._http._tcp", &["path=/"])])
}

/// Gives a device this one address in place of its own.
fn readdress(device: &mut Responder, address: &str) {
    let host = name(&format!("device-{}.local", device.host));
    device.records.retain(|record| !record.rtype.is_address());
    device.records.push(Record::from_address(host, 120, address.parse().unwrap()));
}

impl World {
    pub(super) fn arrive(&mut self, responder: Responder) -> usize {
        let at = self.add_responder(responder);
        self.announce(at);
        self.settle();
        at
    }

    /// As an open status page does, for this many seconds.
    pub(super) fn watch(&mut self, time: u64) {
        for _ in 0..time * 2 {
            self.edit(0, |hub, now| hub.survey(now));
            self.run_for(millis(500));
        }
    }

    fn devices_for(&self, reader: Option<LinkId>) -> Vec<DeviceStatus> {
        self.snapshot(0).devices(reader)
    }

    pub(super) fn devices(&self) -> Vec<DeviceStatus> {
        self.devices_for(None)
    }

    pub(super) fn services(&self) -> Vec<ServiceStatus> {
        self.snapshot(0).services()
    }

    pub(super) fn problems(&self) -> Vec<String> {
        self.snapshot(0).problems().into_iter().map(|problem| problem.what).collect()
    }

    pub(super) fn shared_services_metric(&self) -> usize {
        self.snapshot(0).levels(&self.snapshot(0).shares()).shared_services
    }

    fn why_for(&self, reader: Option<LinkId>, text: &str, from: Option<&str>, since: Time) -> (Why, DeviceQuestions) {
        let would_answer = |lookup: Lookup| self.hub(0).observer().would_answer(lookup, self.time_of(0));
        self.snapshot(0).why(WhyRequest { text, from, reader, since, would_answer: &would_answer }).unwrap()
    }

    /// The first finding, by what the hub knows now. Nobody is asked.
    pub(super) fn why_at_present(&self, text: &str, from: &str) -> Finding {
        self.why_for(None, text, Some(from), self.time_of(0)).0.findings.remove(0)
    }

    /// The oldest first, each as `<name> <what>`.
    pub(super) fn events(&self) -> Vec<String> {
        let events = self.snapshot(0).events(None);
        events.into_iter().rev().map(|event| format!("{} {}", event.name, event.what)).collect()
    }

    /// As the command does, with all the patience that it can have.
    pub(super) fn why(&mut self, text: &str, from: Option<&str>) -> Why {
        let start = self.time_of(0);
        for _ in 0..34 {
            let (_, questions) = self.why_for(None, text, from, start);
            self.edit(0, |hub, now| (hub.survey(now), hub.ask_about_devices(&questions, now)));
            self.run_for(millis(500));
        }
        self.why_for(None, text, from, start).0
    }
}
