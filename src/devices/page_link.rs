//! The link to a device's own web page.
//!
//! It is put together from the device's address, a port and a path. So a device cannot send its owner to another
//! site by name, to the owner's own machine, or to a script.

use std::net::{IpAddr, SocketAddr};

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::status::ServiceStatus;
use crate::base::Reach;

const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`').add(b'\\');
const SCHEMES: [(&str, &str, u16); 2] = [("http", "_http._tcp", 80), ("https", "_https._tcp", 443)];

pub fn of<'a>(mut services: impl Iterator<Item = &'a ServiceStatus> + Clone) -> Option<String> {
    services.clone().find_map(stated).or_else(|| services.find_map(served))
}

/// A printer's `adminurl` and its kin, of which the host is not believed.
fn stated(service: &ServiceStatus) -> Option<String> {
    let (given, rest) = service.value("adminurl").or_else(|| service.value("internal_url"))?.split_once("://")?;
    let (scheme, _, usual_port) = SCHEMES.into_iter().find(|(scheme, ..)| scheme.eq_ignore_ascii_case(given))?;
    let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    let port = authority.rsplit_once(':').and_then(|(_, port)| port.parse().ok());
    link(service, scheme, port.unwrap_or(usual_port), path)
}

fn served(service: &ServiceStatus) -> Option<String> {
    let (scheme, ..) = SCHEMES.into_iter().find(|(_, service_type, _)| service.is(service_type))?;
    link(service, scheme, service.port.filter(|port| *port != 0)?, service.value("path").unwrap_or_default())
}

fn link(service: &ServiceStatus, scheme: &str, port: u16, path: &str) -> Option<String> {
    // A browser takes no link-local IPv6 address.
    let usable = service.addresses.iter().copied().filter(|address| Reach::of(*address) < Reach::Link);
    let address = usable.min_by_key(|address: &IpAddr| (Reach::of(*address) == Reach::Public, address.is_ipv6()))?;
    let path = utf8_percent_encode(path.strip_prefix('/').unwrap_or(path), ESCAPED);
    Some(format!("{scheme}://{}/{path}", SocketAddr::new(address, port)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link(service_type: &str, txt: &str, address: &str) -> Option<String> {
        let (service_type, txt, addresses) = (service_type.into(), vec![txt.into()], vec![address.parse().unwrap()]);
        of([&ServiceStatus { service_type, txt, addresses, port: Some(8080), ..<_>::default() }].into_iter())
    }

    #[test]
    fn a_link_leads_only_to_the_device_itself() {
        let cases = [
            ("_ipp._tcp", "adminurl=http://laser.local.:631/a?b#c", Some("http://10.0.0.9:631/a?b#c")),
            ("_ipp._tcp", "AdminURL=https://user:x@elsewhere.example/a", Some("https://10.0.0.9:443/a")),
            ("_ipp._tcp", "adminurl=javascript:alert(1)", None),
            ("_ipp._tcp", "path=/", None),
            ("_http._tcp", "path=@elsewhere.example", Some("http://10.0.0.9:8080/@elsewhere.example")),
            ("_http._tcp", "path=/\"><b>?a=1", Some("http://10.0.0.9:8080/%22%3E%3Cb%3E?a=1")),
        ];
        for (service_type, txt, expected) in cases {
            assert_eq!(link(service_type, txt, "10.0.0.9").as_deref(), expected, "{txt}");
        }
        assert_eq!(link("_https._tcp", "", "fd00::9").as_deref(), Some("https://[fd00::9]:8080/"));
        assert_eq!([link("_http._tcp", "", "127.0.0.1"), link("_http._tcp", "", "fe80::1")], [None, None]);
    }
}
