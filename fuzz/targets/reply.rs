//! An API's reply, read as each result of both clients: no panic, and no change in what is kept.

#![no_main]

use std::collections::BTreeMap;

use coinhook::{Json, legacy::client as legacy, v2::client as v2};

macro_rules! read_as {
    ($json:ident: $($type:ty),+ $(,)?) => {$(
        if let Ok(value) = $json.read::<$type>() {
            assert_eq!(value.raw, $json);
        }
    )+};
}

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let Ok(json) = Json::parse(body) else { return };
    assert_eq!(Json::parse(json.as_str().as_bytes()).as_ref(), Ok(&json));

    std::hint::black_box((
        json.get::<String>("error"),
        json.get::<BTreeMap<String, legacy::Rate>>("result"),
        json.get::<Vec<legacy::WithdrawalInfo>>("result"),
    ));
    read_as!(json:
        legacy::Address, legacy::Balance, legacy::BasicInfo, legacy::Conversion,
        legacy::ConversionInfo, legacy::ConvertLimits, legacy::Payout, legacy::PbnProfile,
        legacy::PbnTag, legacy::Rate, legacy::Transaction, legacy::TxInfo, legacy::WithdrawalInfo,
        v2::Address, v2::ConversionLimits, v2::ConversionPair, v2::CreatedInvoice,
        v2::CreatedWallet, v2::Currency, v2::HistoryEntry, v2::Invoice, v2::LatestBlock,
        v2::MerchantCurrency, v2::PaymentAddress, v2::PaymentStatus, v2::Payouts, v2::Rate,
        v2::RequiredConfirmations, v2::SpendPreview, v2::Subscription, v2::Transaction, v2::Wallet,
    );
});
