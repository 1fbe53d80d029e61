//! What a Matter device's records say of it (Matter Core Specification §4.3).

use super::status::{MatterNode, ServiceStatus};

/// The makers that homes most often have. Any other is shown by its number.
const VENDORS: [(u16, &str); 23] = [
    (0x100B, "Signify"),
    (0x101D, "Assa Abloy"),
    (0x1021, "Legrand"),
    (0x109B, "Leviton"),
    (0x115A, "Nanoleaf"),
    (0x115F, "Aqara"),
    (0x1160, "Sengled"),
    (0x117C, "IKEA"),
    (0x1188, "TP-Link"),
    (0x1217, "Amazon"),
    (0x125D, "Tuya"),
    (0x130A, "Eve"),
    (0x1312, "Yeelight"),
    (0x131B, "Espressif"),
    (0x1321, "Sonoff"),
    (0x1345, "Meross"),
    (0x1349, "Apple"),
    (0x134E, "tado"),
    (0x135D, "Nuki"),
    (0x1391, "Kasa"),
    (0x1392, "Tapo"),
    (0x1397, "SwitchBot"),
    (0x6006, "Google"),
];

/// An operational instance is called `<compressed fabric id>-<node id>`.
pub fn node(service: &ServiceStatus) -> Option<MatterNode> {
    let (fabric, node) = service.instance.split_once('-').filter(|_| service.is("_matter._tcp"))?;
    let is_id = |text: &str| text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    (is_id(fabric) && is_id(node)).then(|| MatterNode { fabric: fabric.to_uppercase(), node: node.to_uppercase() })
}

impl MatterNode {
    /// Controllers show a small node id in decimal.
    pub(super) fn title(&self) -> String {
        let small = u32::from_str_radix(&self.node, 16).ok().filter(|id| *id < 100_000);
        let node = small.map_or_else(|| self.node.trim_start_matches('0').to_owned(), |id| id.to_string());
        format!("Matter node {node} in fabric {}", &self.fabric[..4])
    }
}

/// `VP` is `<vendor>+<product>`, in decimal.
pub fn vendor(service: &ServiceStatus) -> Option<String> {
    let id: u16 = service.value("VP")?.split('+').next()?.parse().ok()?;
    Some(match VENDORS.iter().find(|(known, _)| *known == id) {
        Some((_, name)) => (*name).to_owned(),
        None if (0xFFF1..=0xFFF4).contains(&id) => "Test vendor".to_owned(),
        None => format!("Vendor 0x{id:04X}"),
    })
}

pub fn device_type(service: &ServiceStatus) -> Option<&'static str> {
    Some(match service.value("DT")?.parse::<u32>().ok()? {
        0x000A => "Door lock",
        0x000E => "Bridge",
        0x000F | 0x0103..=0x0105 => "Switch",
        0x0015 => "Contact sensor",
        0x0100 | 0x0101 | 0x010C | 0x010D => "Light",
        0x0107 => "Occupancy sensor",
        0x010A | 0x010B => "Plug",
        0x0202 => "Window covering",
        0x0301 => "Thermostat",
        0x0302 => "Temperature sensor",
        _ => return None,
    })
}
