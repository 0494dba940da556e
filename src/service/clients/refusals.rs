//! Whether a refusal is for the caller to mend, or for the account's owner.

use crate::api::{self, Reason, Refusal};
use crate::service::error::Error;

/// CoinPayments has no error codes. A message with one of these words is about the account or the
/// connection, or will pass, whatever was asked.
const OWNERS_WORDS: &str = "key keys hmac signature nonce permission permissions ip version cmd \
                            kyc verified verification suspended locked \
                            later again rate temporarily temporary maintenance timeout";

/// The error of a call that has passed the caller's terms on.
///
/// A caller repeats a call that has failed, and CoinPayments throttles an account for its errors.
/// So a refusal of the terms must not look like a failure.
pub(crate) fn blame_terms(error: impl Into<Error>) -> Error {
    match error.into() {
        Error::Api(error) => match &error {
            api::Error::Refused(refusal) if error.proves_no_effect() && is_of_terms(refusal) => {
                Error::Refused(refusal.clone())
            }
            _ => error.into(),
        },
        other => other,
    }
}

fn is_of_terms(Refusal { reason, status, message, .. }: &Refusal) -> bool {
    let is_owners = |word: &str| OWNERS_WORDS.split(' ').any(|it| it.eq_ignore_ascii_case(word));
    matches!(reason, Reason::Other | Reason::NotFound)
        && matches!(status, 200 | 400 | 422)
        && !message.to_ascii_lowercase().starts_with("your account")
        && !message.split(|c: char| !c.is_ascii_alphanumeric()).any(is_owners)
}
