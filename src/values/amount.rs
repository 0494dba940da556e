//! Exact decimal amounts.

use std::{cmp::Ordering, fmt, str::FromStr};

use bigdecimal::{BigDecimal, num_bigint::BigInt};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The longest text that is read as an amount.
const MAX_TEXT: usize = 128;
/// The most digits on either side of the decimal point.
const MAX_DIGITS: usize = 48;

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
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Amount {
    /// As it prints, so each value has one text. Most amounts are only read, copied and written.
    plain: Box<str>,
}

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
        let units: Self = units.parse()?;
        if units.decimals() > 0 {
            return Err(AmountError::FractionalUnits);
        }
        format!("{units}e-{decimals}").parse()
    }

    /// Whether the amount is above zero.
    pub fn is_positive(&self) -> bool {
        !self.plain.starts_with('-') && &*self.plain != "0"
    }

    /// The exact sum, or `None` when it is out of range.
    pub fn checked_add(&self, other: &Self) -> Option<Self> {
        Self::from_number(&(self.number() + other.number())).ok()
    }

    /// The exact difference, or `None` when it is out of range.
    pub fn checked_sub(&self, other: &Self) -> Option<Self> {
        Self::from_number(&(self.number() - other.number())).ok()
    }

    /// How many digits it has after the point.
    pub(crate) fn decimals(&self) -> u8 {
        let (_, fraction) = split_at_point(&self.plain);
        fraction.len().try_into().unwrap_or(u8::MAX)
    }

    /// As people write it: in a currency that has cents, with at least two decimals.
    #[cfg(feature = "service")]
    pub(crate) fn display_in(&self, currency: &str) -> String {
        const WITH_CENTS: &str = "AED ARS AUD BDT BGN BRL CAD CHF CNY COP CZK DKK EGP EUR GBP GEL HKD HUF ILS INR KES \
                                  KZT MXN MYR NGN NOK NZD PEN PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD ZAR";
        let has_cents = WITH_CENTS.split(' ').any(|known| known.eq_ignore_ascii_case(currency));
        if has_cents && self.decimals() < 2 {
            self.number().with_scale(2).to_plain_string()
        } else {
            self.to_string()
        }
    }

    /// Whether this is at most `percent` of `whole`.
    #[cfg(feature = "service")]
    pub(crate) fn is_within(&self, percent: &Self, whole: &Self) -> bool {
        self.number() * 100 <= percent.number() * whole.number()
    }

    /// For arithmetic.
    fn number(&self) -> BigDecimal {
        let digits = self.plain.chars().filter_map(|character| character.to_digit(10));
        let units = digits.fold(BigInt::ZERO, |units, digit| units * 10 + digit);
        let size = BigDecimal::new(units, self.decimals().into());
        if self.plain.starts_with('-') { -size } else { size }
    }

    fn from_number(number: &BigDecimal) -> Result<Self, AmountError> {
        Self::from_digits(&number.to_plain_string())
    }

    /// Reads a well-formed decimal that has no exponent.
    fn from_digits(text: &str) -> Result<Self, AmountError> {
        let (whole, fraction) = split_at_point(text);
        let whole = whole.trim_start_matches('0');
        let fraction = fraction.trim_end_matches('0');
        if whole.len().max(fraction.len()) > MAX_DIGITS {
            return Err(AmountError::OutOfRange);
        }
        let is_zero = whole.is_empty() && fraction.is_empty();
        let sign = if text.starts_with('-') && !is_zero { "-" } else { "" };
        let whole = if whole.is_empty() { "0" } else { whole };
        let point = if fraction.is_empty() { "" } else { "." };
        Ok(Self { plain: [sign, whole, point, fraction].concat().into() })
    }
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

/// What is before the point, without a sign, and what is after it.
fn split_at_point(text: &str) -> (&str, &str) {
    let text = unsigned(text);
    text.split_once('.').unwrap_or((text, ""))
}

impl FromStr for Amount {
    type Err = AmountError;

    fn from_str(text: &str) -> Result<Self, AmountError> {
        let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());

        // The shape is checked here because BigDecimal accepts `1_0`, and any exponent.
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = split_at_point(mantissa);
        let exponent = unsigned(exponent);
        let has_digits = !(exponent.is_empty() || whole.is_empty() && fraction.is_empty());
        if !(has_digits && digits(whole) && digits(fraction) && digits(exponent)) {
            return Err(AmountError::Malformed);
        }
        match exponent.trim_start_matches('0').len() {
            _ if text.len() > MAX_TEXT => Err(AmountError::OutOfRange),
            0 => Self::from_digits(mantissa),
            1..=3 => Self::from_number(&text.parse().map_err(|_| AmountError::Malformed)?),
            _ => Err(AmountError::OutOfRange),
        }
    }
}

impl From<u64> for Amount {
    fn from(whole: u64) -> Self {
        Self { plain: whole.to_string().into() }
    }
}

impl Ord for Amount {
    fn cmp(&self, other: &Self) -> Ordering {
        if self == other { Ordering::Equal } else { self.number().cmp(&other.number()) }
    }
}

impl PartialOrd for Amount {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Not `pad`: a precision in the format string would cut digits off.
        f.write_str(&self.plain)
    }
}

impl fmt::Debug for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Amount({self})")
    }
}

impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.plain)
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(feature = "service")]
impl utoipa::PartialSchema for Amount {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        utoipa::openapi::ObjectBuilder::new()
            .schema_type(utoipa::openapi::Type::String)
            .description(Some("An exact decimal, such as \"25.5\"."))
            .into()
    }
}

#[cfg(feature = "service")]
impl utoipa::ToSchema for Amount {}
