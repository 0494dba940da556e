//! An IPN's body: no panic, and writing its fields out again changes nothing.

#![no_main]

use coinhook::legacy::{Fields, Ipn};

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let fields = Fields::parse(body);
    let rewritten = fields.to_body();
    assert_eq!(Fields::parse(rewritten.as_bytes()), fields);
    assert_eq!(Ipn::from_bytes(rewritten.as_bytes()), Ipn::from_bytes(body));
});
