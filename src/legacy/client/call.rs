//! A command on its way to the wire, and the macro that defines commands.

use std::{collections::BTreeMap, fmt};

use jiff::Timestamp;
use serde::de::DeserializeOwned;

use crate::{
    api::{CallEffect, Error},
    values::{Amount, Json},
};

/// The fields that the client adds itself.
const RESERVED: [&str; 5] = ["version", "cmd", "key", "format", "nonce"];

/// A result for each item of a command. An item that the reply leaves out is an error.
pub type PerItem<T> = BTreeMap<String, Result<T, Error>>;

/// Any command, with the result `T`. Every typed command converts into one.
#[must_use]
pub struct Call<T> {
    name: String,
    pub(super) effect: CallEffect,
    pub(super) params: Params,
    decode: fn(&Params, &Json) -> Result<T, Error>,
}

impl Call<Json> {
    /// A command that this release does not know. It is taken to move money, so it is sent once.
    pub fn new(command: &str) -> Self {
        Self::of(command, CallEffect::Spends, whole)
    }

    /// A known command, whose arguments the caller has checked.
    #[cfg(feature = "cli")]
    pub(crate) fn from_spec(spec: &crate::api::Spec) -> Self {
        Self::of(spec.name, spec.effect, whole)
    }
}

impl<T> Call<T> {
    pub(super) fn of(
        name: &str,
        effect: CallEffect,
        decode: fn(&Params, &Json) -> Result<T, Error>,
    ) -> Self {
        Self { name: name.to_owned(), effect, params: Params::default(), decode }
    }

    /// Sets any parameter.
    pub fn param(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.params.set(name, value);
        self
    }

    /// The same command, with its result left as JSON.
    #[cfg(feature = "service")]
    pub(crate) fn unread(self) -> Call<Json> {
        Call { name: self.name, effect: self.effect, params: self.params, decode: whole }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        self.params.fault.clone().map_or(Ok(()), |fault| Err(Error::NotSent(fault)))
    }

    /// The bytes to sign and to send.
    pub(super) fn encode(&self, public_key: &str, nonce: Option<u128>) -> String {
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(&self.params.pairs)
            .extend_pairs([
                ("version", "1"),
                ("cmd", &self.name),
                ("key", public_key),
                ("format", "json"),
            ])
            .extend_pairs(nonce.map(|nonce| ("nonce", nonce.to_string())))
            .finish()
    }

    pub(super) fn decode(&self, result: &Json) -> Result<T, Error> {
        (self.decode)(&self.params, result)
    }
}

impl<T> Clone for Call<T> {
    fn clone(&self) -> Self {
        Self { name: self.name.clone(), params: self.params.clone(), ..*self }
    }
}

impl<T> fmt::Debug for Call<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Names only: a value can be a coupon, or a buyer's address.
        let names: Vec<_> = self.params.pairs.iter().map(|(name, _)| name).collect();
        f.debug_tuple(&self.name).field(&names).finish()
    }
}

#[derive(Clone, Default)]
pub(super) struct Params {
    pub pairs: Vec<(String, String)>,
    /// The keys under which a per-item result must answer.
    pub items: Vec<String>,
    /// Why the call must not be sent. Kept for `send`, so that options can chain.
    pub fault: Option<String>,
}

impl Params {
    pub(super) fn set(&mut self, name: &str, value: impl fmt::Display) {
        if RESERVED.contains(&name) {
            self.fault = Some(format!("`{name}` is set by the client; leave it out"));
        }
        self.pairs.retain(|(known, _)| known != name);
        self.pairs.push((name.to_owned(), value.to_string()));
    }
}

/// A value that knows its spelling in a form.
pub(super) trait Param {
    /// The names that it chooses among, where it does not go by its argument's name.
    const NAMES: &'static [&'static str] = &[];

    fn write(self, name: &str, params: &mut Params);
}

macro_rules! spelt {
    ($($type:ty => |$value:ident| $spelling:expr,)+) => {$(
        impl Param for $type {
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

/// Reads the result as one value.
pub(super) fn whole<T: DeserializeOwned>(_: &Params, result: &Json) -> Result<T, Error> {
    Ok(result.read()?)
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

/// Defines commands: `Type = "name", CallEffect(required arguments) -> Result { options }`.
macro_rules! commands {
    ($(
        $(#[$meta:meta])*
        $type:ident = $name:literal, $effect:ident($($argument:ident: $argument_type:ty),*)
            -> $output:ty $(where $decode:path)? {
            $($(#[$option_meta:meta])* $option:ident: $option_type:ty,)*
        }
    )+) => {
        #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "for the command line"))]
        pub(super) const SPECS: &[$crate::api::Spec] = &[$($crate::api::Spec {
            name: $name,
            effect: $crate::api::CallEffect::$effect,
            arguments: &[
                $(commands!(@argument $argument: $argument_type, true),)*
                $(commands!(@argument $option: $option_type, false),)*
            ],
        }),+];

        $(
            #[doc = concat!("`", $name, "`:")]
            $(#[$meta])*
            #[derive(Debug, Clone)]
            #[must_use]
            pub struct $type(super::Call<$output>);

            impl $type {
                /// The command with its required arguments.
                #[allow(clippy::new_without_default, reason = "every command is made the same way")]
                pub fn new($($argument: $argument_type),*) -> Self {
                    let decode = commands!(@decode $($decode)?);
                    Self(super::Call::of($name, $crate::api::CallEffect::$effect, decode))
                        $(.with(stringify!($argument), $argument))*
                }

                $($(#[$option_meta])*
                pub fn $option(self, $option: $option_type) -> Self {
                    self.with(stringify!($option), $option)
                })*

                /// Sets a parameter that this release does not know.
                pub fn param(self, name: &str, value: impl std::fmt::Display) -> Self {
                    self.with(name, value.to_string().as_str())
                }

                fn with(mut self, name: &str, value: impl super::call::Param) -> Self {
                    value.write(name, &mut self.0.params);
                    self
                }
            }

            impl From<$type> for super::Call<$output> {
                fn from(command: $type) -> Self {
                    command.0
                }
            }
        )+
    };
    (@decode) => { super::call::whole };
    (@decode $decode:path) => { $decode };
    (@argument $name:ident: $type:ty, $required:literal) => {
        $crate::api::Argument {
            names: match <$type as super::call::Param>::NAMES {
                [] => &[stringify!($name)],
                names => names,
            },
            required: $required,
            json: false,
        }
    };
}
pub(super) use commands;

#[cfg(test)]
mod tests {
    use crate::legacy::{client::*, sign};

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
