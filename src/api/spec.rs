//! Calls described as data, so that the command line can check them before it sends.

/// What a call does at CoinPayments.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CallEffect {
    /// Nothing; it is safe to repeat.
    Reads,
    /// It creates or changes something.
    Writes,
    /// It moves money, or gives up something that was paid for.
    Spends,
}

/// A call's name and arguments.
#[derive(Debug)]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the command line reads it all"))]
pub(crate) struct Spec {
    pub name: &'static str,
    pub effect: CallEffect,
    pub arguments: &'static [Argument],
}

/// One argument of a call.
#[derive(Debug)]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the command line reads it all"))]
pub(crate) struct Argument {
    /// Its wire name. Of several names, exactly one may be given.
    pub names: &'static [&'static str],
    pub required: bool,
    /// Whether its value is JSON rather than text.
    pub json: bool,
}
