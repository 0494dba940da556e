use coinhook::{Amount, AmountError};

#[test]
fn amounts_are_exact_and_print_without_an_exponent() {
    let cases = [
        ("1.0E-5", "0.00001"),
        ("25.00", "25"),
        ("2.5e+3", "2500"),
        ("0.00000000", "0"),
        ("-0", "0"),
        (".5", "0.5"),
        (
            "123456789012345678901234.123456789012345678",
            "123456789012345678901234.123456789012345678",
        ),
    ];
    for (text, plain) in cases {
        let amount: Amount = text.parse().unwrap();
        assert_eq!(format!("{amount:.2}"), plain);
        assert_eq!(serde_json::to_value(&amount).unwrap(), plain);
    }
}

#[test]
fn what_is_no_number_or_too_large_is_refused_before_any_arithmetic() {
    for text in ["", ".", "e5", "1e", "1,5", "1_000", "NaN", "INF", "0x10", " 1", "--1", "١"] {
        assert_eq!(text.parse::<Amount>(), Err(AmountError::Malformed), "{text}");
    }
    for text in
        ["1e48", "1e-49", "1e999999999999999999999", "1e-9223372036854775808", &"9".repeat(100_000)]
    {
        assert_eq!(text.parse::<Amount>(), Err(AmountError::OutOfRange));
    }
    assert!("1e47".parse::<Amount>().is_ok() && "1e-48".parse::<Amount>().is_ok());
}

#[test]
fn smallest_units_convert_beyond_64_bits() {
    assert_eq!(
        Amount::from_units("123000000000000000000001", 18).unwrap().to_string(),
        "123000.000000000000000001"
    );
    assert_eq!(Amount::from_units("2500", 2).unwrap(), 25.into());
    assert_eq!(Amount::from_units("25.5", 2), Err(AmountError::FractionalUnits));
}

#[test]
fn units_are_exact_or_none() {
    let max = i128::MAX.to_string();
    for (text, decimals, units) in [
        ("25", 2, Some(2500)),
        ("2.5e3", 0, Some(2500)),
        ("-0.00000001", 8, Some(-1)),
        ("0", 255, Some(0)),
        (&max, 0, Some(i128::MAX)),
        (&max, 1, None),
        ("0.001", 2, None),
        ("1", 255, None),
    ] {
        assert_eq!(text.parse::<Amount>().unwrap().to_units(decimals), units, "{text}");
    }
}
