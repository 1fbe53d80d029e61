//! What the other tests take for granted. Were a peer deaf, every test of silence would pass.

use crate::support::mdns::Peer;
use crate::support::*;

#[test]
fn multicast_reaches_a_links_own_hosts_and_no_others() {
    isolated(|| {
        let home = Home::new(2);
        for open in [Peer::v4, Peer::v6] {
            let [printer, neighbour, stranger] = [&home.clients[0], &home.router_ports[0], &home.clients[1]].map(open);
            printer.publish(&Service::new("Laser", "_ipp._tcp", 631), "laser", &[home.clients[0].v4.into()]);
            neighbour.wait_for_record("laser.local", RecordType::A);
            neighbour.forget_heard();
            neighbour.ask("Laser._ipp._tcp.local", RecordType::SRV);
            assert_eq!(dns::ports(&[neighbour.wait_for_record("Laser._ipp._tcp.local", RecordType::SRV)]), [631]);
            assert!(stranger.heard().is_empty());
        }
    });
}
