//! A webhook's body: no panic, and its kept fields read as the same webhook.

#![no_main]

use coinhook::v2::{Payload, Webhook};

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let Ok(webhook) = Webhook::from_bytes(body) else { return };
    assert_eq!(Webhook::from_bytes(webhook.fields.as_str().as_bytes()).as_ref(), Ok(&webhook));
    if let Payload::Invoice(event) = &webhook.payload
        && let Some(total) = &event.invoice.amount.total
    {
        let [whole, cents] = [0, 2].map(|decimals| total.to_amount(decimals));
        assert!(whole.is_none() || cents.is_some());
    }
});
