//! Reading a sum only where its unit is certain. The new platform writes whole coins, smallest
//! units and `Money`, and its documents do not always say which.

use super::currencies::{Currencies, KnownCurrency};
use crate::values::{Amount, Json};

/// What a whole number without a decimal point counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Whole {
    /// In an invoice's webhook: smallest units if it is a JSON number. As text it is unproven.
    Units,
    Coins,
    /// In the API's invoice: coins if it is text, as documented. As a number it is unproven.
    CoinsIfText,
    Unproven,
}

impl Whole {
    /// `Coins` if one of these sums has a decimal point, since a reply writes all of them alike.
    pub(super) fn unless_proven(self, sums: impl IntoIterator<Item = Option<String>>) -> Self {
        if sums.into_iter().flatten().any(|sum| sum.contains('.')) { Self::Coins } else { self }
    }
}

/// Reads the sums in one currency.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sums<'a> {
    pub currencies: &'a Currencies,
    pub decimals: Option<u8>,
    pub whole: Whole,
}

impl Sums<'_> {
    pub(super) fn at(self, object: &Json, path: &str) -> Option<Amount> {
        self.read(&object.get(path)?)
    }

    pub(super) fn read(self, sum: &Json) -> Option<Amount> {
        if let Some(units) = sum.get::<String>("value") {
            let own = sum.get("currencyId").and_then(|id: String| self.currencies.by_id(&id));
            let decimals = self.decimals.or(own.map(|KnownCurrency { decimals, .. }| *decimals))?;
            return Amount::from_units(&units, decimals).ok();
        }
        let token = sum.read::<String>().ok()?;
        let is_text = sum.as_str().starts_with('"');
        let amount: Amount = token.trim().parse().ok()?;
        match (self.whole, is_text, token.contains('.')) {
            // For zero, or a currency without decimals, units and coins are the same.
            _ if amount == 0.into() || self.decimals == Some(0) => Some(amount),
            (Whole::Units, false, false) => Amount::from_units(&token, self.decimals?).ok(),
            // `2500.0` is how a program may write 2500 units.
            (Whole::Units, false, true) => None,
            (_, _, true) | (Whole::Coins, ..) | (Whole::CoinsIfText, true, _) => Some(amount),
            _ => None,
        }
    }

    /// `None` if there is no part, or one cannot be read.
    pub(super) fn total(self, parts: Vec<Json>) -> Option<Amount> {
        if parts.is_empty() { None } else { self.add(0.into(), parts) }
    }

    /// The sum of those parts that are given, unless one of them cannot be read.
    pub(super) fn add(
        self,
        first: Amount,
        parts: impl IntoIterator<Item = Json>,
    ) -> Option<Amount> {
        parts.into_iter().try_fold(first, |sum, part| sum.checked_add(&self.read(&part)?))
    }
}

/// Whether a sum is above zero, whatever its unit.
pub(super) fn is_something(sum: &Json) -> bool {
    sum.get("value").or_else(|| sum.read().ok()).is_some_and(|sum: Amount| sum.is_positive())
}
