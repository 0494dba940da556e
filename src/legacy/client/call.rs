//! How a command is written as a form, and how a result for each item is read.

use std::collections::BTreeMap;

use derive_more::Display;
use jiff::Timestamp;
use serde::de::DeserializeOwned;

use crate::{
    api::{
        CallEffect, Error,
        call::{Param, Params, call_type, spell},
    },
    values::{Amount, Json},
};

/// What any parameter can be set to.
pub(super) use std::fmt::Display as ParamValue;

/// The fields that the client adds itself.
const RESERVED: [&str; 5] = ["version", "cmd", "key", "format", "nonce"];

call_type! {
    /// Any command, with the result `T`. Every typed command converts into one.
}

/// A result for each item of a command. An item that the reply leaves out is an error.
pub type PerItem<T> = BTreeMap<String, Result<T, Error>>;

/// The command of `api.php` that a [`Call`] goes to.
#[derive(Debug, Display, Clone)]
pub(crate) struct Endpoint(String);

impl Endpoint {
    pub(crate) fn new(command: &str) -> Self {
        Self(command.to_owned())
    }
}

impl Call<Json> {
    /// A command that this release does not know. It is taken to move money, so it is sent once.
    pub fn new(command: &str) -> Self {
        Self::to(Endpoint::new(command), CallEffect::Spends)
    }
}

impl<T> Call<T> {
    /// Sets any parameter.
    pub fn param(self, name: &str, value: impl ParamValue) -> Self {
        self.with(name, value.to_string().as_str())
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let Params { pairs, fault, .. } = &self.params;
        let reserved = pairs.iter().find(|(name, _)| RESERVED.contains(&name.as_str()));
        let reserved =
            reserved.map(|(name, _)| format!("`{name}` is set by the client; leave it out"));
        reserved.or(fault.clone()).map_or(Ok(()), |fault| Err(Error::NotSent(fault)))
    }

    /// The bytes to sign and to send.
    pub(super) fn encode(&self, public_key: &str, nonce: Option<u128>) -> String {
        let command = &self.endpoint.0;
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(self.params.pairs.iter().map(|(name, value)| (name, spell(value))))
            .extend_pairs([
                ("version", "1"),
                ("cmd", command),
                ("key", public_key),
                ("format", "json"),
            ])
            .extend_pairs(nonce.map(|nonce| ("nonce", nonce.to_string())))
            .finish()
    }
}

macro_rules! spelt {
    ($($type:ty => |$value:ident| $spelling:expr,)+) => {$(
        impl Param<Endpoint> for $type {
            fn write(self, name: &str, params: &mut Params) {
                let $value = self;
                params.set(name, $spelling);
            }
        }
    )+};
}

spelt! {
    &str => |text| text,
    u32 => |number| number,
    Amount => |amount| amount,
    bool => |flag| u8::from(flag),
    Timestamp => |time| time.as_second(),
}

/// Reads a result that has an entry, with its own `error`, for each item that was sent.
pub(super) fn per_item<T: DeserializeOwned>(
    params: &Params,
    result: &Json,
) -> Result<PerItem<T>, Error> {
    let entries: BTreeMap<String, Json> = result.read()?;
    let read = |key| {
        let missing = || Error::UnexpectedReply("the reply leaves this item out".into());
        let entry = entries.get(key).ok_or_else(missing)?;
        super::check_error(entry, 200)?;
        Ok(entry.read()?)
    };
    Ok(params.items.iter().map(|key| (key.clone(), read(key))).collect())
}

#[cfg(test)]
mod tests {
    use crate::legacy::{client::*, sign};

    #[test]
    fn a_parameter_can_be_anything_that_is_displayed() {
        let call = GetBasicInfo::new().param("to", std::path::Path::new("a b").display());
        assert!(Call::from(call).encode("key", None).starts_with("to=a+b&"));
    }

    #[test]
    fn the_official_vector_is_reproduced_byte_for_byte() {
        let body = Call::from(GetCallbackAddress::new("BTC")).encode("your_api_public_key", None);
        assert_eq!(
            body,
            "currency=BTC&version=1&cmd=get_callback_address&key=your_api_public_key&format=json"
        );
        assert_eq!(
            sign("test", body.as_bytes()).unwrap(),
            "5590eac015e7692902e1a9cd5464f1d305a4b593d2f1343d826ac5affc5ac6f960a5167284f9bf31295cba0e04df9d8f\
             7087935b5344c468ccf2dd036e159102"
        );
    }
}
