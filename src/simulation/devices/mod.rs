//! Devices, their history, and why clients cannot find them.

mod agreement;
mod history;
mod list;
mod why;

use super::world::*;
use crate::base::LinkId;
use crate::hub::status::DeviceStatus;
use crate::hub::why::Why;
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
    fn arrive(&mut self, responder: Responder) -> usize {
        let at = self.add_responder(responder);
        self.announce(at);
        self.settle();
        at
    }

    /// As an open status page does, for this many seconds.
    fn watch(&mut self, time: u64) {
        for _ in 0..time * 2 {
            self.edit(0, |hub, now| hub.survey(now));
            self.run_for(millis(500));
        }
    }

    fn devices_for(&self, reader: Option<LinkId>) -> Vec<DeviceStatus> {
        self.hub(0).observer().devices(reader, self.time_of(0))
    }

    fn devices(&self) -> Vec<DeviceStatus> {
        self.devices_for(None)
    }

    /// The oldest first, each as `<name> <what>`.
    fn events(&self) -> Vec<String> {
        let events = self.hub(0).observer().events(None, self.time_of(0));
        events.into_iter().rev().map(|event| format!("{} {}", event.name, event.what)).collect()
    }

    /// As the command does, with all the patience that it can have.
    fn why(&mut self, text: &str, from: Option<&str>) -> Why {
        let start = self.time_of(0);
        for _ in 0..28 {
            let checks = self.hub(0).observer().checks_for(text, None, self.time_of(0));
            self.edit(0, |hub, now| (hub.survey(now), hub.check_on(&checks, start, now)));
            self.run_for(millis(500));
        }
        self.hub(0).observer().why(text, from, None, self.time_of(0)).unwrap()
    }
}
