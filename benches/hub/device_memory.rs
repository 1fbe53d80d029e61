//! The hub's memory for each mDNS device, without a share and with one. There is no target.
//!
//! A hub with two links and raised limits settles, and its memory is read. Then 2,000 devices arrive on the first link,
//! as `mdns_crowd` describes them. The hub is left alone until its questions about them have lapsed, and its memory is
//! read again. The figure is the growth of VmRSS divided by the number of devices, and likewise that of RssAnon, which
//! leaves out the program's own pages. It includes what the hub has freed but not given back to the kernel.
//!
//! The API is asked only after the second reading, because its replies take memory too. It must list every device as
//! present, and with a share it must list every service as offered on the second link.

use std::thread::sleep;
use std::time::Duration;

use crate::api::{self, Status};
use crate::mdns_crowd::{self, MdnsCrowd, ROOMY};
use crate::report::Report;
use crate::subject::Subject;
use crate::support::Home;

const CROWD: usize = 2000;
/// Longer than the 21 s for which the hub keeps a question.
const REST: Duration = Duration::from_secs(25);

pub fn measure(report: &mut Report) {
    report.add_figure("Resident memory for each mDNS device", memory_per_device(false));
    report.add_figure("Resident memory for each mDNS device that is shared", memory_per_device(true));
}

fn memory_per_device(is_shared: bool) -> String {
    let home = Home::new(2);
    let mut settings = ROOMY.to_owned();
    if is_shared {
        settings += &mdns_crowd::share_setting(&home);
    }
    let subject = Subject::start(home, &settings);
    let usage = subject.usage();
    usage.settle();
    let (resident_before, anonymous_before) = (usage.resident_bytes(), usage.anonymous_bytes());

    let _crowd = MdnsCrowd::arrive(&subject, CROWD);
    sleep(REST);
    usage.settle();
    let resident = growth_per_device(resident_before, usage.resident_bytes());
    let anonymous = growth_per_device(anonymous_before, usage.anonymous_bytes());

    let hub = &subject.home.router;
    assert_eq!(api::present_devices(&api::get(hub, "devices")).len(), CROWD, "not all devices are present");
    if is_shared {
        assert_eq!(api::get(hub, "status").parse::<Status>().offered(), CROWD, "not all services are offered");
    }
    format!("{resident:.0} bytes among 2,000, of which {anonymous:.0} are heap and stacks")
}

fn growth_per_device(before: u64, after: u64) -> f64 {
    (after as f64 - before as f64) / CROWD as f64
}
