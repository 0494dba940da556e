//! Exchanging one coin for another.

use jiff::Timestamp;

use crate::{
    api::calls,
    values::{Amount, record},
};

calls! {
    /// Exchanges `amount` of the coin `from` for the coin `to`.
    Convert = "convert", Spends(amount: Amount, from: &str, to: &str) -> Conversion {
        /// Sends the result there instead of to the account's wallet.
        address: &str,
        /// The destination tag for `address`.
        dest_tag: &str,
    }

    /// The least and the most that can be exchanged now.
    GetConvertLimits = "convert_limits", Reads(from: &str, to: &str) -> ConvertLimits {}

    /// One conversion.
    GetConversionInfo = "get_conversion_info", Reads(id: &str) -> ConversionInfo {}
}

record! {
    /// A conversion that CoinPayments has accepted.
    pub struct Conversion {
        id: String = "id",
    }

    /// The bounds of a conversion, in the coin that is sold.
    pub struct ConvertLimits {
        min: Amount = "min",
        /// Zero means that no upper limit is known.
        max: Amount = "max",
    }

    /// Where a conversion stands.
    pub struct ConversionInfo {
        /// 2 is complete; other codes are not documented.
        status: i32 = "status",
        status_text: Option<String> = "status_text",
        time_created: Option<Timestamp> = time "time_created",
        coin1: Option<String> = "coin1",
        coin2: Option<String> = "coin2",
        /// In whole coins of `coin1`.
        amount_sent: Option<Amount> = coins "amount_sentf" | "amount_sent",
        /// In whole coins of `coin2`.
        received: Option<Amount> = coins "receivedf" | "received",
    }
}
