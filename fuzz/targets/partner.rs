#![no_main]

use dnssd_hub::fuzzing::PARTNER as TARGET;

libfuzzer_sys::fuzz_target!(init: TARGET.sow(), |input: &[u8]| (TARGET.run)(input));
