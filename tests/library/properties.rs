use coinhook::{
    Amount, Json,
    legacy::{self, Fields, Ipn},
    v2::Webhook,
};
use proptest::{
    collection::{btree_map, vec},
    prelude::*,
    test_runner::RngSeed,
};

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_fields_survive_encoding(fields in btree_map(".{1,12}", ".{0,24}", 0..12)) {
        let body = Fields::from_iter(&fields).to_body();
        prop_assert!(Fields::parse(body.as_bytes()).iter().eq(fields.iter().map(|(name, value)| (&**name, &**value))));
    }

    #[test]
    fn no_optional_field_makes_an_ipn_unreadable(
        ipn_type in "simple|button|cart|donation|api",
        name in "amount2|fee|net|quantity|tax|email|received_(amount|confirms)|item_(name|amount|quantity)(_[0-9]{1,12})?",
        value in vec(any::<u8>(), 0..40),
    ) {
        let value: String = value.iter().map(|byte| format!("%{byte:02x}")).collect();
        let ipn: Ipn = format!("ipn_type={ipn_type}&txn_id=1&status=100&amount1=25&currency1=USD&{name}={value}").parse()?;
        prop_assert_eq!(&ipn.details.charge().unwrap().amount, &Amount::from(25));
    }

    #[test]
    fn any_changed_bit_breaks_the_signature(rest in vec(any::<u8>(), 0..200), place: prop::sample::Index, bit in 0..8u8) {
        let mut body = [&rest[..], b"&merchant=m"].concat();
        let (header, verifier) = (legacy::sign("secret", &body)?, legacy::Verifier::new("m", "secret")?);
        prop_assert!(verifier.verify(Some(header.as_bytes()), &body).is_ok());
        *place.get_mut(&mut body) ^= 1u8 << bit;
        prop_assert_eq!(verifier.verify(Some(header.as_bytes()), &body).err(), Some(legacy::VerifyError::Mismatch));
    }

    #[test]
    fn amounts_agree_with_integer_arithmetic(a: u64, b: u64, decimals in 0u8..=18) {
        let amount = |units: u128| Amount::from_units(&units.to_string(), decimals).unwrap();
        let (x, y) = (amount(a.into()), amount(b.into()));
        prop_assert_eq!(x.cmp(&y), a.cmp(&b));
        prop_assert_eq!(x.checked_add(&y), Some(amount(u128::from(a) + u128::from(b))));
        prop_assert_eq!(&format!("{a}E-{decimals}").parse::<Amount>()?, &x);
        prop_assert_eq!(x.to_string().parse::<Amount>()?, x);
    }

    #[test]
    fn a_json_number_is_kept_digit_for_digit(number in r"[1-9][0-9]{0,30}\.[0-9]{0,17}[1-9]") {
        let body = format!(r#"{{"walletId": "w", "transactionId": "t", "transactionType": "x", "amount": {number}}}"#);
        let fields: Json = Webhook::from_bytes(body.as_bytes())?.fields;
        prop_assert_eq!(fields.get::<Amount>("amount").unwrap().to_string(), number);
    }
}
