//! Exact decimal amounts.

use std::{fmt, str::FromStr};

use bigdecimal::{BigDecimal, Signed, Zero};
use derive_more::Debug;
use serde_with::{DeserializeFromStr, SerializeDisplay};

/// The longest text that is read as an amount.
const MAX_TEXT: usize = 128;
/// The most digits on either side of the decimal point.
const MAX_DIGITS: i64 = 48;

/// An exact decimal, with up to 48 digits on either side of the point.
///
/// Amounts compare by value, and print without an exponent or trailing zeros. In JSON they are
/// strings, so that no reader passes them through a float.
///
/// ```
/// use coinhook::Amount;
///
/// let fee: Amount = "1.0E-5".parse()?;
/// assert_eq!(fee.to_string(), "0.00001");
/// assert_eq!(fee, Amount::from_units("1000", 8)?);
/// # Ok::<(), coinhook::AmountError>(())
/// ```
#[derive(
    Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, SerializeDisplay, DeserializeFromStr,
)]
#[debug("Amount({self})")]
#[cfg_attr(feature = "service", derive(utoipa::ToSchema))]
#[cfg_attr(feature = "service", schema(value_type = String, description = "An exact decimal, such as \"25.5\"."))]
pub struct Amount(pub(crate) BigDecimal);

/// Why a text is no [`Amount`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AmountError {
    /// The text is not a decimal number.
    #[error("not a decimal number; write it like 25, 0.25 or 1.0E-5")]
    Malformed,
    /// The number has too many digits.
    #[error("out of range; an amount has at most 48 digits on either side of the point")]
    OutOfRange,
    /// A count of smallest units has a fraction.
    #[error("not a whole number of smallest units")]
    FractionalUnits,
}

impl Amount {
    /// Reads a count of smallest units, of which 10^`decimals` make one coin.
    ///
    /// # Errors
    /// When `units` is no whole number, or the result is out of range.
    pub fn from_units(units: &str, decimals: u8) -> Result<Self, AmountError> {
        let (digits, scale) = units.parse::<Self>()?.0.into_bigint_and_scale();
        if scale > 0 {
            return Err(AmountError::FractionalUnits);
        }
        Self::bounded(BigDecimal::new(digits, scale + i64::from(decimals)))
    }

    /// The count of smallest units, of which 10^`decimals` make one coin. It is never rounded: an
    /// amount with more decimals gives `None`, as does one that is too large.
    ///
    /// ```
    /// let price: coinhook::Amount = "19.99".parse()?;
    /// assert_eq!(price.to_units(2), Some(1999));
    /// assert_eq!(price.to_units(1), None);
    /// # Ok::<(), coinhook::AmountError>(())
    /// ```
    pub fn to_units(&self, decimals: u8) -> Option<i128> {
        let units = self.0.with_scale(decimals.into());
        if units == self.0 { units.into_bigint_and_scale().0.try_into().ok() } else { None }
    }

    /// Whether the amount is above zero.
    pub fn is_positive(&self) -> bool {
        self.0.is_positive()
    }

    /// The exact sum, or `None` when it is out of range.
    pub fn checked_add(&self, other: &Self) -> Option<Self> {
        Self::bounded(&self.0 + &other.0).ok()
    }

    /// The exact difference, or `None` when it is out of range.
    pub fn checked_sub(&self, other: &Self) -> Option<Self> {
        Self::bounded(&self.0 - &other.0).ok()
    }

    /// The same as `bounded` gives, for up to 19 digits. Nearly all amounts are that short, and
    /// a long list reads millions.
    fn from_digits(whole: &str, fraction: &str) -> Option<Self> {
        let fraction = fraction.trim_end_matches('0');
        let mut digits = whole.bytes().chain(fraction.bytes()).map(|digit| u64::from(digit - b'0'));
        let mut units =
            digits.try_fold(0_u64, |units, digit| units.checked_mul(10)?.checked_add(digit))?;
        let mut scale = i64::try_from(fraction.len()).ok().filter(|scale| *scale <= MAX_DIGITS)?;
        while units != 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        Some(Self(BigDecimal::new(units.into(), scale)))
    }

    fn bounded(value: BigDecimal) -> Result<Self, AmountError> {
        let value = value.normalized();
        let decimals = value.fractional_digit_count();
        let whole_digits = value.digits().cast_signed() - decimals;
        if value.is_zero() || (decimals <= MAX_DIGITS && whole_digits <= MAX_DIGITS) {
            Ok(Self(value))
        } else {
            Err(AmountError::OutOfRange)
        }
    }
}

impl FromStr for Amount {
    type Err = AmountError;

    fn from_str(text: &str) -> Result<Self, AmountError> {
        fn unsigned(text: &str) -> &str {
            text.strip_prefix(['+', '-']).unwrap_or(text)
        }
        let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());

        // The shape is checked here because BigDecimal accepts `1_0`, and any exponent.
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let mantissa = unsigned(mantissa);
        let exponent = unsigned(exponent);
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let has_digits = !(exponent.is_empty() || whole.is_empty() && fraction.is_empty());
        if !(has_digits && digits(whole) && digits(fraction) && digits(exponent)) {
            return Err(AmountError::Malformed);
        }
        if text.len() > MAX_TEXT || exponent.trim_start_matches('0').len() > 3 {
            return Err(AmountError::OutOfRange);
        }
        let usual = (mantissa == text).then(|| Self::from_digits(whole, fraction)).flatten();
        usual.map_or_else(|| Self::bounded(text.parse().map_err(|_| AmountError::Malformed)?), Ok)
    }
}

impl From<u64> for Amount {
    fn from(whole: u64) -> Self {
        Self(BigDecimal::from(whole).normalized())
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Not `pad`: a precision in the format string would cut digits off.
        f.write_str(&self.0.to_plain_string())
    }
}
