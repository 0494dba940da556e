//! The values that everything else is made of: exact amounts, JSON, MACs and word enums.

mod amount;
mod json;
mod mac;
mod words;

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
