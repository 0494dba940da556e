//! The values that everything else is made of: exact amounts, JSON, MACs and word enums.

mod amount;
mod json;
mod mac;
#[cfg(feature = "service")]
mod uuid;
mod words;

#[cfg(feature = "service")]
pub(crate) use self::uuid::{plain_id, plain_payment_id};
pub use self::{
    amount::{Amount, AmountError},
    json::{Json, JsonError},
    mac::EmptySecret,
    words::UnknownWord,
};
pub(crate) use self::{
    json::{
        Limits,
        record::{Members, record},
    },
    mac::{Sha256Key, Sha512Key},
    words::{open_words, words},
};
