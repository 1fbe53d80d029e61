//! A short, seeded run of every target.

use super::*;

const MUTANTS: usize = 100;

fn run_briefly(target: Target) {
    let (seeds, mut random) = ((target.seeds)(), fastrand::Rng::with_seed(1));
    seeds.iter().for_each(|seed| (target.run)(seed));
    for _ in 0..MUTANTS {
        let mut input = random.choice(&seeds).expect("there are seeds").clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..input.len());
            match random.u8(..4) {
                0 => input.insert(at, random.u8(..)),
                1 => input[at] = random.u8(..),
                _ => input[at] ^= 1 << random.u8(..8),
            }
        }
        (target.run)(&input);
    }
}

macro_rules! brief_runs {
    ($($test:ident: $target:ident,)*) => {$(
        #[test]
        fn $test() {
            run_briefly($target);
        }
    )*};
}

brief_runs! {
    damaged_messages_are_refused_or_survive_rewriting: MESSAGE,
    damaged_queries_get_sound_replies: QUERY,
    shown_text_is_harmless_and_reads_back: TEXT,
    damaged_replies_do_not_harm_a_client: CLIENT,
    damaged_upstream_replies_are_refused_or_fit: UPSTREAM,
    a_hub_starts_from_a_damaged_store: STORE,
    a_hub_runs_on_any_accepted_settings: CONFIG,
    a_damaged_resolv_conf_is_read: RESOLV_CONF,
    accepted_updates_are_stored_and_expire: UPDATE,
    damaged_sessions_leave_nothing_behind: SESSION,
    damaged_mdns_leaves_the_hub_at_rest: MDNS,
    what_a_damaged_partner_sends_can_be_stored: PARTNER,
    damaged_requests_get_no_transfer_without_the_key: TRANSFER,
}
