//! Proving that an IPN is authentic.

use super::{Fields, Ipn, ParseError};
use crate::values::{EmptySecret, Sha512Key};

/// The header that carries an IPN's signature. Proxies change its letter case.
pub const SIGNATURE_HEADER: &str = "HMAC";

/// Signs a body as CoinPayments does, giving the value of the `HMAC` header. Use it in tests.
///
/// # Errors
/// When the secret is empty.
pub fn sign(secret: &str, body: &[u8]) -> Result<String, EmptySecret> {
    Ok(hex::encode(Sha512Key::new(secret)?.sign(&[body])))
}

/// Checks IPNs against one account's secret and merchant id.
#[derive(Debug, Clone)]
pub struct Verifier {
    merchant_id: String,
    keys: Vec<Sha512Key>,
}

/// Why an IPN is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// There is no `HMAC` header.
    #[error("the HMAC header is missing")]
    MissingSignature,
    /// The header is not a hex SHA-512 MAC.
    #[error("the HMAC header is not 128 hexadecimal digits")]
    MalformedSignature,
    /// Another secret signed the body, or the body changed on the way.
    #[error("the signature does not match the body and the IPN secret")]
    Mismatch,
    /// The signature is right, but the IPN is for another account.
    #[error("the IPN is signed correctly, but for another merchant id")]
    OtherMerchant,
}

/// An IPN body that is proven to come from CoinPayments, for this merchant.
#[derive(Debug, Clone)]
pub struct Verified {
    fields: Fields,
}

impl Verifier {
    /// A verifier for one account. The IPN secret is not the API's private key.
    ///
    /// # Errors
    /// When the secret is empty.
    pub fn new(merchant_id: &str, ipn_secret: &str) -> Result<Self, EmptySecret> {
        let keys = vec![Sha512Key::new(ipn_secret)?];
        Ok(Self { merchant_id: merchant_id.trim().to_owned(), keys })
    }

    /// Also accepts an earlier secret, while IPNs signed with it are still being retried.
    ///
    /// # Errors
    /// When the secret is empty.
    pub fn previous_secret(mut self, ipn_secret: &str) -> Result<Self, EmptySecret> {
        self.keys.push(Sha512Key::new(ipn_secret)?);
        Ok(self)
    }

    /// Checks the `HMAC` header against the body, exactly as received, and then the merchant id.
    ///
    /// Nothing is parsed before the signature matches, and `ipn_mode` is never consulted.
    ///
    /// # Errors
    /// When the IPN is not authentic, or not for this merchant.
    pub fn verify(&self, signature: Option<&[u8]>, body: &[u8]) -> Result<Verified, VerifyError> {
        let signature = signature.ok_or(VerifyError::MissingSignature)?;
        let mut mac = [0; 64];
        hex::decode_to_slice(signature.trim_ascii(), &mut mac)
            .map_err(|_| VerifyError::MalformedSignature)?;
        if !self.keys.iter().any(|key| key.verifies(&[body], &mac)) {
            return Err(VerifyError::Mismatch);
        }
        let fields = Fields::parse(body);
        match fields.get("merchant") {
            Some(merchant) if merchant.trim().eq_ignore_ascii_case(&self.merchant_id) => {
                Ok(Verified { fields })
            }
            _ => Err(VerifyError::OtherMerchant),
        }
    }
}

impl Verified {
    /// The decoded fields.
    pub fn fields(&self) -> &Fields {
        &self.fields
    }

    /// Reads the fields as a typed IPN.
    ///
    /// # Errors
    /// When a field that identifies or prices the payment is missing or unreadable.
    pub fn parse(self) -> Result<Ipn, ParseError> {
        self.fields.try_into()
    }
}

impl From<Verified> for Fields {
    fn from(verified: Verified) -> Self {
        verified.fields
    }
}
