#![no_main]

use std::sync::LazyLock;

use srv6_relay::fuzzing::Control;

static NODE: LazyLock<Control> = LazyLock::new(|| Control::new(include_str!("../../pipeline/invariants/node.yaml")));

libfuzzer_sys::fuzz_target!(|request: &[u8]| NODE.converse(request));
