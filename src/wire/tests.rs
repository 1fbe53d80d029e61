use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn label() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        prop::sample::select(vec!["_tcp", "_ipp", "local", "LOCAL", "Café v1.2"])
            .prop_map(|text| text.as_bytes().to_vec()),
        prop::collection::vec(any::<u8>(), 1..40),
    ]
}

fn name() -> impl Strategy<Value = Name> {
    prop::collection::vec(label(), 0..5).prop_map(|labels| Name::from_labels(labels).unwrap())
}

fn record() -> impl Strategy<Value = Record> {
    prop_oneof![
        (name(), name()).prop_map(|(owner, target)| Record::from_target(owner, Type::PTR, 9, &target)),
        (name(), name(), any::<u16>()).prop_map(|(owner, target, port)| Record::from_service(owner, 9, port, &target)),
        (name(), any::<std::net::IpAddr>()).prop_map(|(owner, address)| Record::from_address(owner, 9, address)),
        (name(), prop::collection::vec(label(), 0..4))
            .prop_map(|(owner, strings)| Record::from_strings(owner, 9, strings).unwrap()),
        (name(), label()).prop_map(|(owner, data)| Record::new(owner, Type(65280), 9, data)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn printed_names_parse_back_to_the_same_bytes(name in name()) {
        let text = name.to_string();
        prop_assert!(!text.chars().any(char::is_control));
        let parsed: Name = text.parse().unwrap();
        prop_assert_eq!(parsed.as_wire(), name.as_wire());
    }

    #[test]
    fn records_that_fit_are_read_back_byte_for_byte(
        records in prop::collection::vec(record(), 0..30),
        limit in 12_usize..2000,
        multicast: bool,
    ) {
        let dialect = if multicast { Dialect::Multicast } else { Dialect::Unicast };
        let mut writer = Writer::new(1, Flags::RESPONSE, limit, dialect);
        let written: Vec<_> = records.iter().filter(|record| writer.record(Section::Answer, record).is_ok()).collect();
        let bytes = writer.finish();
        prop_assert!(bytes.len() <= limit);
        let read = Message::parse(&bytes).unwrap().answers;
        let exact = |record: &Record| (record.name.as_wire().to_vec(), record.rtype, record.data.to_vec());
        prop_assert_eq!(read.iter().map(exact).collect::<Vec<_>>(), written.iter().copied().map(exact).collect::<Vec<_>>());
        prop_assert_eq!(hickory_proto::op::Message::from_vec(&bytes).unwrap().answers.len(), written.len());
    }

    #[test]
    fn names_move_to_a_zone_and_back_unchanged(relative in name()) {
        let zone = Name::known("hub-eth0.home.arpa");
        let local = relative.under(Name::local()).unwrap();
        let record = Record::from_target(local.clone(), Type::PTR, 9, &local);
        let mut writer = Writer::new(1, Flags::RESPONSE, 2000, Dialect::Unicast);
        let placement = Placement { owner_zone: Some(&zone), data_zone: Some(&zone), ..Placement::unchanged(&record) };
        writer.place(Section::Answer, &record, placement).unwrap();
        let moved = Message::parse(&writer.finish()).unwrap().answers.remove(0);
        for name in [moved.name.clone(), moved.target().unwrap()] {
            let back = name.rebase(&zone, Name::local()).unwrap();
            prop_assert_eq!(back.as_wire(), local.as_wire());
        }
    }

    #[test]
    fn reverse_names_give_their_address(address: std::net::IpAddr) {
        prop_assert_eq!(reverse::Reverse::parse(&reverse::name_of(address)).unwrap().address(), Some(address));
    }
}

#[test]
fn compression_goes_on_through_a_long_browse() {
    let owner = Name::known("_matter._tcp.default.service.arpa");
    let mut writer = Writer::new(1, Flags::RESPONSE, 65535, Dialect::Unicast);
    writer.question(&Question::new(owner.clone(), Type::PTR)).unwrap();
    for index in 0..500 {
        let instance = owner.child(format!("{index:033}")).unwrap();
        writer.record(Section::Answer, &Record::from_target(owner.clone(), Type::PTR, 9, &instance)).unwrap();
    }
    assert_eq!(writer.finish().len(), 12 + 39 + 500 * 48);
}

#[test]
fn a_suffix_must_start_at_a_label() {
    assert!(!Name::from_labels([b"x\x05local"]).unwrap().is_within(Name::local()));
    assert!(Name::known("x.LOCAL").is_within(Name::local()));
}

#[test]
fn only_ascii_letters_fold() {
    assert_eq!(Name::known("CAFé"), Name::known("café"));
    assert_ne!(Name::known("cafÉ"), Name::known("café"));
}

#[test]
fn pointer_loops_are_refused() {
    let mut message = vec![0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0];
    message.extend([1, b'a', 0xc0, 12, 0, 1, 0, 1]);
    assert_eq!(Message::parse(&message).unwrap_err(), Malformed::Name);
}

#[test]
fn names_are_the_same_exactly_if_only_the_case_of_ascii_letters_differs() {
    use std::hash::BuildHasher;
    let hasher = foldhash::quality::FixedState::default();
    for (length, place) in [(1, 0), (5, 4), (6, 0), (7, 6), (20, 3), (20, 19)] {
        let with = |byte| {
            Name::from_labels([(0..length).map(|at| if at == place { byte } else { b'x' }).collect::<Vec<_>>()])
                .unwrap()
        };
        let names: Vec<Name> = (0..=u8::MAX).map(with).collect();
        for (a, b) in (0..=u8::MAX).flat_map(|a| (0..=u8::MAX).map(move |b| (a, b))) {
            let (one, other) = (&names[usize::from(a)], &names[usize::from(b)]);
            assert_eq!(one == other, a.eq_ignore_ascii_case(&b), "{one} {other}");
            assert!(one != other || hasher.hash_one(one) == hasher.hash_one(other));
        }
    }
}
