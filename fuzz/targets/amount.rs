//! Amounts: no panic, and neither printing nor arithmetic loses a digit.

#![no_main]

use coinhook::Amount;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (left, right) = text.split_once(' ').unwrap_or((text, "1"));
    let (Ok(left), Ok(right)) = (left.parse::<Amount>(), right.parse::<Amount>()) else { return };

    let printed = left.to_string();
    assert!(!printed.contains(['e', 'E']));
    assert_eq!(printed.parse().as_ref(), Ok(&left));
    assert_eq!(left == right, printed == right.to_string());
    if let Some(sum) = left.checked_add(&right) {
        assert_eq!(sum > left, right.is_positive());
        assert_eq!(sum.checked_sub(&right).as_ref(), Some(&left));
    }
    if let Ok(units) = Amount::from_units(&printed, 0) {
        assert_eq!(units, left);
    }
});
