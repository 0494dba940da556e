//! A call to either API, and the macros that define the typed calls of both.

use derive_more::Display;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::Error;
use crate::values::Json;

/// What a call does at CoinPayments.
#[derive(Debug, Display, Clone, Copy, PartialEq, Eq)]
#[display(rename_all = "lowercase")]
pub(crate) enum CallEffect {
    /// Nothing; it is safe to repeat.
    Reads,
    /// It creates or changes something.
    Writes,
    /// It moves money, or gives up something that was paid for.
    Spends,
}

/// A call described as data, so that the command line can check it before it sends.
pub(crate) struct Spec {
    pub name: &'static str,
    /// A legacy command's name, or a route such as `GET /api/v2/rates`.
    pub endpoint: &'static str,
    pub effect: CallEffect,
    pub arguments: &'static [Argument],
}

/// One argument of a call.
pub(crate) struct Argument {
    /// Its wire name. Of several names, exactly one may be given.
    pub names: &'static [&'static str],
    pub required: bool,
    /// Whether its value is JSON rather than text.
    pub json: bool,
}

pub(crate) type Decode<T> = fn(&Params, &Json) -> Result<T, Error>;

/// Reads the result as one value.
pub(crate) fn whole<T: DeserializeOwned>(_: &Params, result: &Json) -> Result<T, Error> {
    Ok(result.read()?)
}

/// Defines one API's `Call`, which goes to the `Endpoint` that is in scope.
macro_rules! call_type {
    ($(#[$doc:meta])+) => {
        $(#[$doc])+
        #[must_use]
        pub struct Call<T> {
            endpoint: Endpoint,
            pub(crate) effect: CallEffect,
            pub(crate) params: Params,
            decode: $crate::api::call::Decode<T>,
        }

        impl Call<Json> {
            pub(crate) fn to(endpoint: Endpoint, effect: CallEffect) -> Self {
                let decode = $crate::api::call::whole;
                Self { endpoint, effect, params: Params::default(), decode }
            }
        }

        impl<T> Call<T> {
            pub(crate) fn with(mut self, name: &str, value: impl Param<Endpoint>) -> Self {
                value.write(name, &mut self.params);
                self
            }

            pub(crate) fn read_with<R>(self, decode: $crate::api::call::Decode<R>) -> Call<R> {
                Call { endpoint: self.endpoint, effect: self.effect, params: self.params, decode }
            }

            pub(crate) fn decode(&self, result: &Json) -> Result<T, Error> {
                (self.decode)(&self.params, result)
            }
        }

        impl<T> Clone for Call<T> {
            fn clone(&self) -> Self {
                Self { endpoint: self.endpoint.clone(), params: self.params.clone(), ..*self }
            }
        }

        impl<T> std::fmt::Debug for Call<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                // Names only: a value can be a coupon, or a buyer's address.
                let names: Vec<_> = self.params.pairs.iter().map(|(name, _)| name).collect();
                write!(f, "{} {names:?}", self.endpoint)
            }
        }
    };
}
pub(crate) use call_type;

#[derive(Clone, Default)]
pub(crate) struct Params {
    pub pairs: Vec<(String, Value)>,
    /// The keys of the items that the reply must have a result for.
    pub items: Vec<String>,
    /// Why the call must not be sent. `send` reports it, so that options can chain.
    pub fault: Option<String>,
}

impl Params {
    pub(crate) fn set(&mut self, name: &str, value: impl Serialize) {
        self.pairs.retain(|(known, _)| known != name);
        self.pairs.push((name.to_owned(), serde_json::to_value(value).unwrap_or_default()));
    }
}

/// A value as a form, a path or a query has it. A list is joined with commas.
pub(crate) fn spell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(spell).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

/// A typed argument of a call to the endpoint `E`.
pub(crate) trait Param<E> {
    /// The names that it chooses among, if it is not sent under its argument's name.
    const NAMES: &'static [&'static str] = &[];

    fn write(self, name: &str, params: &mut Params);
}

/// Defines typed calls, and `SPECS`, which describes them to the command line:
///
/// `Type = "name", CallEffect "route" (required arguments) -> Result where decode { options }`
///
/// An argument is `rust_name: Type = "wireName"`, followed by `json` if it is not text. A legacy
/// command has no route. The wire name defaults to the Rust name, and `decode` to [`whole`].
macro_rules! calls {
    ($(
        $(#[$meta:meta])*
        $type:ident = $name:literal, $effect:ident $($route:literal)?
            ($($argument:ident: $argument_type:ty $(= $argument_wire:literal $($argument_json:ident)?)?),*)
            -> $output:ty $(where $decode:path)? {
            $($(#[$option_meta:meta])* $option:ident: $option_type:ty $(= $option_wire:literal $($option_json:ident)?)?,)*
        }
    )+) => {
        pub(super) const SPECS: &[$crate::api::Spec] = &[$($crate::api::Spec {
            name: $name,
            endpoint: calls!(@first $($route,)? $name),
            effect: $crate::api::CallEffect::$effect,
            arguments: &[
                $(calls!(@argument true, $argument: $argument_type $(= $argument_wire $($argument_json)?)?),)*
                $(calls!(@argument false, $option: $option_type $(= $option_wire $($option_json)?)?),)*
            ],
        }),+];

        $(
            $(#[$meta])*
            #[doc = concat!("\n\nIt calls `", calls!(@first $($route,)? $name), "`.")]
            #[derive(Debug, Clone)]
            #[must_use]
            pub struct $type(super::Call<$output>);

            impl $type {
                /// The call with its required arguments.
                #[allow(clippy::new_without_default, reason = "every call is made the same way")]
                pub fn new($($argument: $argument_type),*) -> Self {
                    let endpoint = super::Endpoint::new(calls!(@first $($route,)? $name));
                    Self(super::Call::to(endpoint, $crate::api::CallEffect::$effect)
                        .read_with(calls!(@first $($decode,)? $crate::api::call::whole))
                        $(.with(calls!(@first $($argument_wire,)? stringify!($argument)), $argument))*)
                }

                $($(#[$option_meta])*
                $(#[doc = concat!("Sent as `", $option_wire, "`.")])?
                pub fn $option(self, $option: $option_type) -> Self {
                    Self(self.0.with(calls!(@first $($option_wire,)? stringify!($option)), $option))
                })*

                /// Sets a parameter that this release does not know.
                pub fn param(self, name: &str, value: impl super::call::ParamValue) -> Self {
                    Self(self.0.param(name, value))
                }
            }

            impl From<$type> for super::Call<$output> {
                fn from(call: $type) -> Self {
                    call.0
                }
            }
        )+
    };
    // The first of a given value and its default.
    (@first $value:expr $(, $default:expr)?) => { $value };
    (@argument $required:literal, $name:ident: $type:ty $(= $wire:literal $($json:ident)?)?) => {
        $crate::api::Argument {
            names: match <$type as $crate::api::call::Param<super::Endpoint>>::NAMES {
                [] => &[calls!(@first $($wire,)? stringify!($name))],
                names => names,
            },
            required: $required,
            json: !stringify!($($($json)?)?).is_empty(),
        }
    };
}
pub(crate) use calls;
