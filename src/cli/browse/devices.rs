//! `dnssd-hub browse --devices`

use serde::Serialize;

use crate::cli::Failure;
use crate::cli::output::columns;
use crate::client::catalog::Found;
use crate::devices::{self, DeviceService, DeviceStatus, MatterNode, Member, ServiceStatus, State};

/// What DNS tells of a device. The names are those of `/api/v1/devices`.
#[derive(Serialize)]
struct Listed<'a> {
    name: String,
    maker: Option<String>,
    model: Option<String>,
    matter: Vec<MatterNode>,
    url: Option<String>,
    zone: Option<String>,
    hosts: Vec<String>,
    addresses: Vec<std::net::IpAddr>,
    services: Vec<&'a Found>,
}

pub fn format(services: &[Found], as_json: bool) -> Result<String, Failure> {
    let listed = devices::join(services.iter().map(member).collect()).into_iter().map(|(device, members)| {
        let DeviceStatus { name, maker, model, matter, url, link: zone, hosts, addresses, .. } = device;
        let services = members.into_iter().map(|at| &services[at]).collect();
        Listed { name, maker, model, matter, url, zone, hosts, addresses, services }
    });
    let listed: Vec<Listed> = listed.collect();
    if as_json {
        return Ok(serde_json::to_string_pretty(&listed)? + "\n");
    }
    let heading = ["NAME", "MAKER", "MODEL", "ZONE", "ADDRESS", "SERVICES"].map(String::from);
    Ok(columns(&[heading].into_iter().chain(listed.iter().map(row)).collect::<Vec<_>>()))
}

fn member(found: &Found) -> Member {
    let Found { zone, service_type, instance, host, port, addresses, txt } = found.clone();
    let label = host.as_deref().map(|host| host.strip_suffix(&format!(".{zone}")).unwrap_or(host).to_owned());
    let service = ServiceStatus { instance, service_type, port, addresses: addresses.clone(), txt, ..<_>::default() };
    let services = vec![DeviceService { service, state: State::Present }];
    Member { host: label, link: Some(zone), addresses, services, ..Member::default() }
}

fn row(device: &Listed) -> [String; 6] {
    let types = device.services.iter().filter_map(|found| found.service_type.split('.').next());
    let types: crate::base::Set<&str> = types.map(|label| label.trim_start_matches('_')).collect();
    let zone = device.zone.as_deref().map(|zone| zone.trim_end_matches(".home.arpa").to_owned());
    let (address, types) = (device.addresses.first().map(ToString::to_string), Vec::from_iter(types).join(" "));
    [Some(device.name.clone()), device.maker.clone(), device.model.clone(), zone, address, Some(types)]
        .map(|cell| cell.unwrap_or_else(|| "-".to_owned()))
}
